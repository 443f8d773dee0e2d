"""The running totals of an account's holds, as payments start, fail and expire."""

from datetime import UTC, datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from counterfoil_service.domain.accounts.accounts import AccountType, find_account
from counterfoil_service.domain.accounts.changes import CreateAccount
from counterfoil_service.domain.accounts.holds import (
    LOOK_AHEAD,
    ExpiredHolds,
    HoldRow,
    Holds,
    holds_at,
)
from counterfoil_service.domain.chain.book import Book, Head, Ledger, NotAnswered, RowsNotLoaded
from counterfoil_service.domain.chain.commands import RecordWriter
from counterfoil_service.domain.chain.records import RecordKey
from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.features.payments.commands import (
    ChangePayment,
    CreatePayment,
)
from counterfoil_service.features.payments.model import PaymentAction

MINUTE = timedelta(minutes=1)


class LedgerWithStore:
    """Unlike a `MemoryLedger`, it stores its holds when told to, and answers questions on them."""

    def __init__(self):
        self.book = Book(Ledger(1, "test", bytes(16)), Head())
        self.now = datetime(2024, 1, 1, tzinfo=UTC)
        self.stored, self.questions_asked = [], 0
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

    def answer(self, question: ExpiredHolds):
        self.questions_asked += 1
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


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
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
    ledger, open_holds = LedgerWithStore(), {}
    for amount, (step, minutes) in enumerate(steps, 1):
        if step == "hold":
            id = ledger.pay(amount, ttl=minutes * MINUTE or None)
            open_holds[id] = (100 * amount, minutes and ledger.now + minutes * MINUTE)
        elif step == "fail" and open_holds:
            id = list(open_holds)[minutes % len(open_holds)]
            ledger.write(ChangePayment, id, PaymentAction.FAIL)
            del open_holds[id]
        elif step == "wait":
            ledger.now += minutes * MINUTE
            open_holds = {id: h for id, h in open_holds.items() if not h[1] or h[1] > ledger.now}
        else:
            (ledger.store if step == "store" else ledger.post)()
        assert ledger.holds() == (sum(held for held, _ in open_holds.values()), len(open_holds))


def test_postings_query_the_store_only_once_when_holds_expire():
    ledger = LedgerWithStore()
    for _ in range(20):
        ledger.pay(1, ttl=10 * MINUTE)
    asked = []
    for _ in range(15):
        ledger.store()
        ledger.now += MINUTE
        ledger.post()
        asked.append(ledger.questions_asked)
    assert asked == [0] * 9 + [1] * 6
