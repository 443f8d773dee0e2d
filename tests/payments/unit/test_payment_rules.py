"""The arithmetic of holds and shares, and what Verify makes of a step that was forged."""

from datetime import UTC, datetime, timedelta
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountType, CreateAccount, find_account
from counterfoil_service.domain.accounts.holds import LOOK_AHEAD, Expired, HoldRow, Holds, holds_at
from counterfoil_service.domain.chain.book import Book, Head, Ledger, NotAnswered, RowsNotLoaded
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.domain.posting import two_step
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.features.payments.commands import (
    ChangePayment,
    CreatePayment,
    SettlePayment,
)
from counterfoil_service.features.payments.model import PaymentAction
from counterfoil_service.features.payments.shares import ShareRow, Split, in_proportion
from counterfoil_service.features.refunds.commands import RequestRefund
from counterfoil_service.features.refunds.policy import ApprovalRule

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
MINUTE = timedelta(minutes=1)


class Desk:
    """A book with a clock that the test moves, and a list for a store."""

    def __init__(self):
        self.book = Book(Ledger(1, "test", bytes(16)), Head())
        self.now = datetime(2024, 1, 1, tzinfo=UTC)
        self.stored, self.questions = [], 0
        for name in ("alice", "bob"):
            self.write(CreateAccount, name, AccountType.LIABILITY, "USD", min_balance="-1000000")

    def run(self, rule):
        savepoint = self.book.savepoint()
        while True:
            try:
                return rule(RecordWriter(self.book, self.now, RecordKey("k", b"k"), {}))
            except RowsNotLoaded as missing:
                self.book.roll_back(savepoint)
                self.book.newest[missing.kind].update(dict.fromkeys(missing.keys))
            except NotAnswered as missing:
                self.book.roll_back(savepoint)
                self.book.answers[missing.question] = self.answer(missing.question)

    def answer(self, question: Expired):
        self.questions += 1
        rows = [r for r in self.stored if r.account_id == question.account_id and r.expire_time]
        gone = [r for r in rows if question.after < r.expire_time <= question.through]
        later = [r.expire_time for r in rows if r.expire_time > question.through]
        soon = min((time for time in later if time <= question.through + LOOK_AHEAD), default=None)
        return Holds(sum(r.amount for r in gone), sum(r.count for r in gone), soon)

    def store(self):
        self.stored += self.book.pending(HoldRow)
        self.book.mark_stored()

    def write(self, kind, *arguments, **fields):
        command = kind(*arguments, idempotency_key="k", **fields)
        return self.run(lambda writer: writer.run(command, "test")).record

    def pay(self, amount, **fields):
        return self.write(CreatePayment, "alice", "bob", str(amount), **fields).id("pay")

    def post(self):
        self.write(PostTransaction, Draft((Line("alice", "1"), Line("bob", "-1"))))

    def holds(self):
        id = find_account(self.book, "alice").id
        holds = self.run(lambda writer: holds_at(self.book, id, self.now))
        return holds.held, holds.in_flight


@seeded
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["hold", "hold", "fail", "post", "wait", "store"]),
            st.sampled_from([0, 1, 2, 30, 60, 61, 200]),
        ),
        min_size=15,
        max_size=60,
    )
)
def test_the_running_totals_are_the_sum_of_the_open_holds(steps):
    desk, open_holds = Desk(), {}
    for amount, (step, minutes) in enumerate(steps, 1):
        if step == "hold":
            id = desk.pay(amount, ttl=minutes * MINUTE or None)
            open_holds[id] = (100 * amount, minutes and desk.now + minutes * MINUTE)
        elif step == "fail" and open_holds:
            id = list(open_holds)[minutes % len(open_holds)]
            desk.write(ChangePayment, id, PaymentAction.FAIL)
            del open_holds[id]
        elif step == "wait":
            desk.now += minutes * MINUTE
            open_holds = {id: h for id, h in open_holds.items() if not h[1] or h[1] > desk.now}
        else:
            (desk.store if step == "store" else desk.post)()
        assert desk.holds() == (sum(held for held, _ in open_holds.values()), len(open_holds))


def test_postings_ask_the_store_nothing_until_a_hold_expires_and_then_once():
    desk = Desk()
    for _ in range(20):
        desk.pay(1, ttl=10 * MINUTE)
    asked = []
    for _ in range(15):
        desk.store()
        desk.now += MINUTE
        desk.post()
        asked.append(desk.questions)
    assert asked == [0] * 9 + [1] * 6


@seeded
@given(st.lists(st.integers(1, 10**4), min_size=1, max_size=6), st.data())
def test_any_series_of_parts_returns_each_share_exactly(captured, data):
    shares = [ShareRow(1, line, "", str(line), each, 0) for line, each in enumerate(captured)]
    while left := sum(share.refundable for share in shares):
        amount = data.draw(st.integers(max(left // 20, 1), left))
        parts = {split.account: int(split.amount) for split in in_proportion(shares, amount, 0)}
        assert sum(parts.values()) == amount
        shares = [replace(s, claimed=s.claimed + parts.get(s.account, 0)) for s in shares]
        assert all(0 <= share.claimed <= share.captured for share in shares)


def test_rounding_does_not_pile_up_over_refunds_of_one_cent():
    shares = [ShareRow(1, 0, "", "seller", 970, 0), ShareRow(1, 1, "", "fees", 30, 0)]
    for returned in range(1, 1001):
        (part,) = in_proportion(shares, 1, 0)
        shares = [replace(s, claimed=s.claimed + (s.account == part.account)) for s in shares]
        assert abs(100 * shares[1].claimed - 3 * returned) < 100


def forge(desk, command, **changes):
    return desk.run(
        lambda writer: writer.write(replace(command.decide(desk.book, writer), **changes))
    )


def test_a_settlement_must_match_its_transaction():
    desk = Desk()
    id = desk.pay(10)
    desk.write(ChangePayment, id, PaymentAction.PROCESS)
    less = {"amount": "9.00", "splits": (Split("bob", "9.00"),)}
    with pytest.raises(BrokenRecord, match="does not match"):
        forge(desk, SettlePayment(id, idempotency_key="k"), **less)


def test_a_settlement_may_be_dated_later_only_if_its_own_day_is_closed():
    desk = Desk()
    id = desk.pay(10)
    desk.write(ChangePayment, id, PaymentAction.PROCESS)

    def settle_a_day_late(writer):
        with mock.patch.object(two_step, "first_open_time", lambda _, now: now + timedelta(1)):
            step = SettlePayment(id, idempotency_key="k").decide(desk.book, writer)
        return writer.write(step)

    with pytest.raises(BrokenRecord, match="does not match"):
        desk.run(settle_a_day_late)


def test_a_refund_must_carry_the_rule_that_was_in_force():
    desk = Desk()
    id = desk.write(CreatePayment, "alice", "bob", "10", settle=True).event.payment_id
    with pytest.raises(BrokenRecord, match="another rule"):
        forge(desk, RequestRefund(id, "5", "why", idempotency_key="k"), rule=ApprovalRule(0))
