"""Trying a version of a rule on past transactions, to see what it would have denied."""

from collections import defaultdict, deque
from datetime import datetime
from functools import partial
from typing import Any, cast

from counterfoil_service.domain.accounts.accounts import AccountRow, find_account
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Record, position_of
from counterfoil_service.domain.chain.true_time import at_true_time
from counterfoil_service.domain.posting.transactions import Transaction, Waiver, movements
from counterfoil_service.domain.rules import usage
from counterfoil_service.domain.rules.criteria import Criteria
from counterfoil_service.domain.rules.decisions import with_usage
from counterfoil_service.domain.rules.judging import (
    Inputs,
    Result,
    RuleOutcome,
    judge,
    legs_in_scope,
)
from counterfoil_service.domain.rules.policies import Rule
from counterfoil_service.features.payments import model as payments
from counterfoil_service.features.payments.holding import PaymentCreated
from counterfoil_service.features.refunds.events import refund_inputs

_NEVER_JUDGED = (Waiver.LOST_DISPUTE, Waiver.RETURNED)


class Trial:
    """A trial judges past transactions by one rule, in the order of the chain.

    Its memory grows with each denial, so the caller must limit how many denials it takes.
    """

    def __init__(self, rule: Rule) -> None:
        self.tried = 0
        self._rule = rule
        self._denied: defaultdict[str, deque[tuple[datetime, int]]] = defaultdict(deque)
        """For each account, the time and usage of each transaction that would have been denied.

        Those transactions would not have posted, so they are deducted from the account's usage.
        """

    def step(self, book: Book, record: Record[Any]) -> Result | None:
        """Applies the next record, and returns the result if the rule would have denied it."""
        book.apply(record)
        record = at_true_time(book, record)
        if not isinstance(record.event, Transaction) or record.event.waiver in _NEVER_JUDGED:
            return None
        measure = partial(self._usage, book, record)
        inputs = with_usage(
            book, record.time, [self._rule], _rule_inputs(book, record.event), measure
        )
        result, criteria = judge(self._rule, inputs), self._rule.criteria
        # The loader runs this method again after `NotLoaded`, which nothing below can raise.
        self.tried += 1
        if result.outcome is not RuleOutcome.FAILED:
            return None
        for leg in legs_in_scope(criteria, inputs) if criteria.has_window else ():
            used = (
                1 if criteria.count else to_minor(leg.amount, find_account(book, leg.account).scale)
            )
            self._denied[leg.account].append((record.time, used))
        return result

    def _usage(
        self, book: Book, record: Record[Any], account: AccountRow, criteria: Criteria
    ) -> int:
        """Returns what an account posted in the window, less what the rule would have denied."""
        denied = self._denied.get(account.name, deque())
        start_time = criteria.window_start(record.time)
        while denied and denied[0][0] < start_time:
            denied.popleft()
        return usage.posted(book, record, account, criteria) - sum(used for _, used in denied)


def _rule_inputs(book: Book, transaction: Transaction) -> Inputs:
    """Returns the rule's inputs. A transaction that posts a hold is judged as that hold."""
    moved = movements(book, transaction.entries)
    if transaction.waiver is not Waiver.HELD:
        return transaction.inputs(moved)
    if not transaction.belongs_to.startswith(payments.ID_PREFIX):
        return refund_inputs(moved)
    created = book.record_at(position_of(transaction.belongs_to))
    return cast(Record[PaymentCreated], created).event.inputs(moved)
