"""The accounts of one ledger: their balances over time, and which postings they refuse.

A posting's `legs` map each account to what it is debited, so that a credit is negative.
"""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from tests.support.api import day

NOW = day("2100-01-01")
"""Stands for the present. A history dates nothing between the real present and this time."""


@dataclass
class Account:
    type: str
    minimum: int | None = None
    closed: bool = False
    frozen: bool = False
    debits_frozen: bool = False

    @property
    def debit_sign(self):
        return 1 if self.type in ("asset", "expense") else -1


class Posting(NamedTuple):
    legs: dict
    time: datetime = NOW
    position: int = 0


def add_legs(*pairs):
    """Adds up (account, debit) pairs, and leaves out the accounts that come to zero."""
    legs = Counter()
    for account, debit in pairs:
        legs[account] += debit
    return {account: debit for account, debit in legs.items() if debit}


def opposite(legs):
    return {account: -debit for account, debit in legs.items()}


class Books:
    def __init__(self, accounts):
        self.accounts = accounts
        self.postings = []
        self.flows = []
        """The payments, refunds and disputes. Each has `held_legs` and `parties_in_flight`."""

    def balance(self, name, until=None, postings=None):
        return self.accounts[name].debit_sign * sum(
            posting.legs.get(name, 0)
            for posting in (self.postings if postings is None else postings)
            if until is None or posting.time <= until
        )

    def dates(self, *more):
        """Returns the present, and each later date on which a balance may change."""
        return sorted({max(posting.time, NOW) for posting in [*self.postings, *more]} | {NOW})

    def scheduled(self, name):
        return self.balance(name) - self.balance(name, NOW)

    def held(self, name):
        """Funds are held on an account only where the movement would lower its balance."""
        sign = self.accounts[name].debit_sign
        return sum(max(-sign * flow.held_legs().get(name, 0), 0) for flow in self.flows)

    def available(self, name, since=NOW):
        dates = {max(date, since) for date in self.dates()}
        return min(self.balance(name, date) for date in dates) - self.held(name)

    def is_zero_from_now_on(self, name):
        return not any(self.balance(name, date) for date in self.dates())

    def is_in_flight(self, name):
        return any(name in flow.parties_in_flight() for flow in self.flows)

    def refusals(self, *postings, override=False):
        """Returns each reason to refuse these postings, which are made together."""
        reasons = set()
        for posting in postings:
            reasons |= self.refusals_of_state(posting.legs)
        names = {name for posting in postings for name in posting.legs}
        if not override and any(self._falls_too_low(name, postings) for name in names):
            reasons.add("INSUFFICIENT_FUNDS")
        return reasons

    def refusals_of_state(self, legs):
        reasons = set()
        for name, debit in legs.items():
            account = self.accounts[name]
            if account.closed:
                reasons.add("ACCOUNT_CLOSED")
            if account.frozen or (account.debits_frozen and debit > 0):
                reasons.add("ACCOUNT_FROZEN")
        return reasons

    def reopen(self, names):
        """Reopens those of the accounts that are closed, and returns whether there were any."""
        closed = [self.accounts[name] for name in names if self.accounts[name].closed]
        for account in closed:
            account.closed = False
        return bool(closed)

    def _falls_too_low(self, name, postings):
        """An account may stay below its minimum, but at no date may it fall and end up there."""
        if (minimum := self.accounts[name].minimum) is None:
            return False
        changes = {date: self.balance(name, date, postings) for date in self.dates(*postings)}
        return any(
            change < 0 and self.balance(name, date) + change - self.held(name) < minimum
            for date, change in changes.items()
        )
