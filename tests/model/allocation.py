"""How an amount is drawn from sources, and divided among destinations."""

from fractions import Fraction
from itertools import permutations
from math import floor, inf
from typing import NamedTuple

from tests.model.books import NOW


class Source(NamedTuple):
    account: str
    up_to: int | None = None

    @property
    def cap(self):
        return inf if self.up_to is None else self.up_to


class Destination(NamedTuple):
    account: str
    percent: str = ""
    fixed: int = 0

    @property
    def takes_the_rest(self):
        return not self.percent and not self.fixed

    def exact_part(self, amount):
        return amount * Fraction(self.percent or 0) / 100 + self.fixed

    def part(self, amount):
        return floor(self.exact_part(amount) + Fraction(1, 2))


def draw(books, sources, amount, override=False, since=NOW):
    """Returns what each source gives. Together that is less than `amount` if they lack it."""
    given = {}
    for source in sources:
        account, is_last = books.accounts[source.account], source is sources[-1]
        available = books.available(source.account, since)
        if account.debit_sign > 0 or (is_last and override):
            funds = inf
        elif account.minimum is not None:
            funds = available - account.minimum
        else:
            funds = inf if is_last or source.up_to is not None else available
        given[source.account] = max(min(funds, source.cap, amount - sum(given.values())), 0)
    return given


def draw_all(books, sources, since=NOW):
    """Returns all that each source has available, without any overdraft."""

    def funds(name):
        return books.available(name, since) - max(books.accounts[name].minimum or 0, 0)

    return {source.account: max(min(funds(source.account), source.cap), 0) for source in sources}


def divisions(destinations, amount):
    """Returns each right way to divide an amount. Equal rounding errors can make it several."""
    sharing = [each for each in destinations if not each.takes_the_rest]
    rest = [each.account for each in destinations if each.takes_the_rest]
    parts = {each.account: each.part(amount) for each in sharing}
    excess = sum(parts.values()) - amount
    if rest and excess <= 0:
        return [parts | {rest[0]: -excess}]
    exact = sum(each.exact_part(amount) for each in sharing)
    if exact > amount or (exact < amount and not rest):
        return []
    step, ways = (1 if excess > 0 else -1), []
    for order in permutations(sharing):
        most_rounded = sorted(order, key=lambda e: step * (e.exact_part(amount) - e.part(amount)))
        giving_way = most_rounded[: abs(excess)]
        ways.append(parts | {each.account: parts[each.account] - step for each in giving_way})
    return ways


def take_in_order(limits, amount):
    """Takes an amount from the first of some (account, limit) pairs first."""
    taken = {}
    for account, limit in limits:
        taken[account] = max(min(limit, amount - sum(taken.values())), 0)
    return taken
