"""Payments, and the refunds and disputes that claim their money back."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

from tests.model.allocation import take_in_order
from tests.model.books import add_legs, opposite

HOLDING = {"INITIATED", "PROCESSING", "PARTIALLY_SETTLED"}
ENDED = {"FAILED", "EXPIRED"}
"""With `HOLDING`, the states of a payment that still has a hold, and of one that lost it unpaid."""

IN_FLIGHT = {"INITIATED", "APPROVED", "PROCESSING", "OPENED", "UNDER_REVIEW"}
POSTED = {"REFUNDED", "LOST"}
"""With `IN_FLIGHT`, the states in which a refund or dispute counts against its payment."""


@dataclass(eq=False)
class Payment:
    sources: list
    credit: str
    amount: int
    has_sources: bool = False
    capture_limit: int = 0
    reference: str = ""
    id: str = ""
    state: str = "INITIATED"
    """The state that the payment would have without its refunds."""
    held: Counter = field(default_factory=Counter)
    paid: Counter = field(default_factory=Counter)
    """With `held`, what each source holds and has paid."""
    received: Counter = field(default_factory=Counter)
    claims: list = field(default_factory=list)
    returned: dict = field(default_factory=dict)
    """The legs that ReturnPayment posted."""
    future_captures: list = field(default_factory=list)
    """The dates of its captures that lie in the future."""
    rest_has_ended: bool = False
    """True if the rest of a partial capture failed or expired, so that it can succeed late."""

    def date_to_go_back(self, given):
        return given or max(self.future_captures, default=None)

    @property
    def captured(self):
        return self.paid.total()

    @property
    def payers(self):
        return [source.account for source in self.sources]

    @property
    def refunds(self):
        return [claim for claim in self.claims if claim.noun == "refund"]

    @property
    def has_a_refund_in_flight(self):
        return any(refund.state in IN_FLIGHT for refund in self.refunds)

    def held_legs(self):
        return add_legs(*self.held.items(), (self.credit, -self.held.total()))

    def parties_in_flight(self):
        return set(self.held_legs())

    def release(self, amount):
        """Lowers the hold, the last source's part first."""
        last_first = [(name, self.held[name]) for name in reversed(self.payers)]
        self.held.subtract(take_in_order(last_first, amount))

    def end_hold(self, state):
        """Releases the rest. A payment that has captured something is then settled."""
        self.held.clear()
        self.rest_has_ended = bool(self.captured) and state in ENDED
        self.state = "SETTLED" if self.captured else state

    def total(self, noun, states):
        return sum(
            each.amount for each in self.claims if each.noun == noun and each.state in states
        )

    def shares_left(self, even_if_refunded=False):
        """Returns what each account that received money has not had claimed back."""
        left = Counter(self.received)
        left.subtract({name: debit for name, debit in self.returned.items() if debit > 0})
        for claim in self._counting(even_if_refunded):
            left.subtract(claim.splits)
        return left

    def payers_left(self):
        """Returns what each source has paid, and is not yet to get back."""
        left = Counter(self.paid)
        left.subtract({name: -debit for name, debit in self.returned.items() if debit < 0})
        for claim in self._counting():
            left.subtract(claim.credits)
        return left

    def refundable(self, even_if_refunded=False):
        return max(self.shares_left(even_if_refunded).total(), 0)

    def credits_for(self, amount):
        """Returns who gets an amount back, the last source first."""
        if not self.has_sources:
            return {self.payers[0]: amount}
        left = self.payers_left()
        return take_in_order([(name, left[name]) for name in reversed(self.payers)], amount)

    def _counting(self, even_if_refunded=False):
        return [
            claim
            for claim in self.claims
            if claim.state in IN_FLIGHT | POSTED
            and not (even_if_refunded and claim.noun == "refund")
        ]


@dataclass(eq=False)
class Claim:
    """A refund or a dispute."""

    noun: str
    payment: Payment
    splits: dict
    credits: dict
    drawn: dict
    """The part of each split that the account `reserve` pays in its place."""
    draws: bool = False
    loss_time: datetime | None = None
    """When the dispute's loss counts, if that is in the future."""
    reference: str = ""
    concurrent: bool = False
    automatic: bool = False
    id: str = ""
    state: str = ""

    @property
    def amount(self):
        return sum(self.splits.values())

    @property
    def legs(self):
        return add_legs(
            *self.splits.items(),
            *opposite(self.drawn).items(),
            ("reserve", sum(self.drawn.values())),
            *opposite(self.credits).items(),
        )

    def held_legs(self):
        return self.legs if self.state in ("PROCESSING", "OPENED", "UNDER_REVIEW") else {}

    def parties_in_flight(self):
        return set(self.legs) if self.state in IN_FLIGHT else set()


def shortfalls(books, splits, noun="refund"):
    """Returns the part of each split that the reserve pays, because its account cannot now.

    For a dispute, the reserve pays no more than it has itself.
    """

    def shortfall(name, part):
        account = books.accounts[name]
        if account.debit_sign > 0:
            return 0
        if books.refusals_of_state({name: part}):
            return part
        return max(part - max(books.available(name) - (account.minimum or 0), 0), 0)

    lacking = {name: shortfall(name, part) for name, part in splits.items()}
    if noun == "refund":
        return lacking
    wanted = sum(lacking.values())
    is_unlimited = books.accounts["reserve"].minimum is None
    if is_unlimited and not books.refusals_of_state({"reserve": 1}):
        return lacking
    return take_in_order(list(lacking.items()), wanted - shortfall("reserve", wanted))
