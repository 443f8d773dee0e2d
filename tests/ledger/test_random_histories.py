"""Random histories on two servers, compared with a simple model of the ledger."""

import secrets
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, timedelta
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    Bundle,
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from tests.support.api import Api, Refused, day, entries
from tests.support.paying import splits, state

SIGNS = {"cash": 1, "income": -1, "alice": -1, "bob": -1}
WALLETS = ("alice", "bob")

accounts = st.sampled_from(list(SIGNS))
amounts = st.integers(1, 500).map(lambda cents: Decimal(cents).scaleb(-2))
days = st.integers(1, 6).map(lambda number: day(f"2024-01-0{number}"))
servers = st.integers(0, 1)

SETTINGS = settings(
    max_examples=25,
    stateful_step_count=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def attempt(call, *arguments, **fields):
    """Returns (the reply, "") or (None, the reason for the refusal)."""
    try:
        return call(*arguments, **fields), ""
    except Refused as refusal:
        return None, refusal.reason


class Books(RuleBasedStateMachine):
    transactions = Bundle("transactions")

    def __init__(self, addresses):
        super().__init__()
        name = f"model-{secrets.token_hex(6)}"
        self.apis = [Api(address, name) for address in addresses]
        self.apis[0].set_up()
        self.moves = []  # (debit, credit, amount, effective time, position)
        self.keys = {}
        self.reversed = set()
        self.closed = set()

    def balance(self, account, counts=lambda time, position: True):
        return SIGNS[account] * sum(
            amount * ((debit == account) - (credit == account))
            for debit, credit, amount, *when in self.moves
            if counts(*when)
        )

    def available(self, account):
        return self.balance(account)

    def expected_refusal(self, debit, credit, amount, override=False):
        if {debit, credit} & self.closed:
            return "ACCOUNT_CLOSED"
        if debit in WALLETS and debit != credit and not override and self.available(debit) < amount:
            return "INSUFFICIENT_FUNDS"
        return ""

    @rule(
        target=transactions,
        via=servers,
        key=st.integers(0, 30),
        debit=accounts,
        credit=accounts,
        amount=amounts,
        time=days,
    )
    def post(self, via, key, debit, credit, amount, time):
        move = (debit, credit, amount, time)
        reply, reason = attempt(
            self.apis[via].PostTransaction,
            idempotency_key=str(key),
            entries=entries(debit, credit, str(amount)),
            effective_time=time,
        )
        if key in self.keys:
            assert reason == ("" if self.keys[key] == move else "IDEMPOTENCY_KEY_REUSED")
            assert reason or reply.replayed
        else:
            assert reason == self.expected_refusal(debit, credit, amount)
            if reply:
                self.keys[key] = move
                self.moves.append((*move, reply.transaction.position))
        return reply and (reply.transaction.id, move)

    @rule(via=servers, posted=transactions, override=st.booleans(), time=days)
    def reverse(self, via, posted, override, time):
        id, (debit, credit, amount, _) = posted or ("txn_1_00000000", ("", "", 0, None))
        reply, reason = attempt(
            self.apis[via].Reverse,
            transaction_id=id,
            reason="mistake",
            override_min_balance=override,
            effective_time=time,
        )
        if not posted:
            assert reason == "TRANSACTION_NOT_FOUND"
        elif id in self.reversed:
            assert reason == "ALREADY_REVERSED"
        else:
            assert reason == self.expected_refusal(credit, debit, amount, override)
        if reply:
            self.reversed.add(id)
            self.moves.append((credit, debit, amount, time, reply.transaction.position))

    def is_empty(self, account):
        return not self.balance(account)

    @rule(via=servers, account=accounts)
    def close_or_reopen(self, via, account):
        if account in self.closed:
            self.apis[via].ReopenAccount(account=account)
            self.closed.remove(account)
            return
        reply, reason = attempt(self.apis[via].CloseAccount, account=account)
        assert reason == ("" if self.is_empty(account) else "ACCOUNT_NOT_EMPTY")
        if reply:
            self.closed.add(account)

    @rule(via=servers, account=accounts, as_of=days, back=st.integers(0, 5))
    def read_the_past(self, via, account, as_of, back):
        known = max(self.apis[via].head().position - back, 1)
        posted = self.apis[via].balance(account, as_of=as_of, at_position=known)
        assert Decimal(posted) == self.balance(
            account, lambda time, position: time <= as_of and position <= known
        )

    def teardown(self):
        for account in SIGNS:
            balance = self.apis[0].GetBalance(account=account).balance
            assert Decimal(balance.posted) == self.balance(account)
            assert Decimal(balance.available) == self.available(account)
        assert self.apis[1].findings() == []


@dataclass
class Flow:
    """A payment, refund or dispute, with the (debit, credit, amount) that it would move."""

    id: str
    state: str
    moves: list
    returns: list = field(default_factory=list)

    @property
    def amount(self):
        return sum(amount for *_, amount in self.moves)

    def refundable(self, account=None):
        """Returns what refunds and disputes leave of a payment, or of one account's share."""
        claimed = [move for flow in self.returns if flow.state in CLAIMING for move in flow.moves]
        return sum(amount for _, to, amount in self.moves if account in (None, to)) - sum(
            amount for source, _, amount in claimed if account in (None, source)
        )


STEPS = {
    ("pay", "INITIATED"): {"ProcessPayment": "PROCESSING", "FailPayment": "FAILED"},
    ("pay", "PROCESSING"): {"SettlePayment": "SETTLED", "FailPayment": "FAILED"},
    ("ref", "INITIATED"): {"ApproveRefund": "APPROVED", "RejectRefund": "REJECTED"},
    ("ref", "APPROVED"): {"ProcessRefund": "PROCESSING", "CancelRefund": "CANCELLED"},
    ("ref", "PROCESSING"): {"CompleteRefund": "REFUNDED", "FailRefund": "FAILED"},
    ("ref", "FAILED"): {"RetryRefund": "PROCESSING"},
    ("dsp", "OPENED"): {"ReviewDispute": "UNDER_REVIEW", "LoseDispute": "LOST"},
    ("dsp", "UNDER_REVIEW"): {"LoseDispute": "LOST", "WinDispute": "WON"},
}
"""The RPCs that each state allows, and the state that each leads to."""
NOUNS = {"pay": "payment", "ref": "refund", "dsp": "dispute"}
IN_FLIGHT = {"INITIATED", "APPROVED", "PROCESSING", "OPENED", "UNDER_REVIEW"}
POSTED = {"SETTLED", "REFUNDED", "LOST"}
CLAIMING = IN_FLIGHT | POSTED

picks = st.integers(0, 99)


class Platform(Books):
    """The same books, with payments, refunds and disputes among the postings."""

    def __init__(self, addresses, reached):
        super().__init__(addresses)
        self.flows = []
        self.reached = reached

    def available(self, account):
        holding = [
            flow
            for flow in self.flows
            if flow.state in IN_FLIGHT and (flow.id[:3] != "ref" or flow.state == "PROCESSING")
        ]
        lowered_side = 0 if SIGNS[account] < 0 else 1
        return self.balance(account) - sum(
            move[2] for flow in holding for move in flow.moves if move[lowered_side] == account
        )

    def is_empty(self, account):
        return super().is_empty(account) and not any(
            account in move[:2] for f in self.flows if f.state in IN_FLIGHT for move in f.moves
        )

    def expected_refusal_of_moves(self, moves):
        return min(filter(None, (self.expected_refusal(*move) for move in moves)), default="")

    def check_new_state(self, flow, message, via):
        """Notes the state that a flow has reached, and compares each balance with the model."""
        self.reached[flow.id[:3], flow.state] += 1
        if flow.state in POSTED:
            posted = self.apis[via].GetTransaction(transaction_id=message.transaction_id)
            when = (posted.transaction.effective_time.ToDatetime(UTC), posted.transaction.position)
            self.moves += [(*move, *when) for move in flow.moves]
        for account in self.apis[1 - via].ListAccounts().accounts:
            assert Decimal(account.balance.posted) == self.balance(account.name)
            assert Decimal(account.balance.available) == self.available(account.name)

    @initialize()
    def start_with_a_sale_and_a_refund(self):
        self.post(0, -1, "cash", "alice", Decimal(10), day("2024-01-01"))
        self.create_payment(0, ("alice", "bob"), Decimal(5), "settle")
        self.refund_or_dispute(0, 0, Decimal(1), disputed=False)

    @rule(
        via=servers,
        parties=st.permutations(["alice", "bob", "cash"]).map(lambda names: names[:2]),
        amount=amounts,
        kind=st.sampled_from(["hold", "hold", "settle", "expire"]),
    )
    def create_payment(self, via, parties, amount, kind):
        debit, credit = parties
        fee = (amount / 7).quantize(Decimal("0.01")) if kind == "settle" else 0
        reply, reason = attempt(
            self.apis[via].CreatePayment,
            debit_account=debit,
            credit_account=credit,
            amount=str(amount),
            ttl=timedelta(microseconds=1) if kind == "expire" else timedelta(days=1),
            settle=kind == "settle",
            splits=splits(income=str(fee)) if fee else [],
        )
        no_fee = "ACCOUNT_CLOSED" if fee and "income" in self.closed else ""
        assert reason == (self.expected_refusal(debit, credit, amount) or no_fee)
        if reply:
            moves = [(debit, credit, amount - fee)] + [(debit, "income", fee)] * bool(fee)
            first = {"hold": "INITIATED", "settle": "SETTLED", "expire": "EXPIRED"}[kind]
            self.flows.append(Flow(reply.payment.id, first, moves))
            self.check_new_state(self.flows[-1], reply.payment, via)

    @rule(via=servers, pick=picks, amount=amounts, disputed=st.booleans())
    def refund_or_dispute(self, via, pick, amount, disputed):
        settled = [flow for flow in self.flows if flow.state == "SETTLED"]
        payment, api = settled[pick % len(settled)], self.apis[via]
        reply, reason = attempt(
            api.OpenDispute if disputed else api.RequestRefund,
            payment_id=payment.id,
            amount=str(amount),
            reason="faulty",
            actor="ana",
        )
        payer = payment.moves[0][0]
        if not disputed and any(
            r.id[:3] == "ref" and r.state in IN_FLIGHT for r in payment.returns
        ):
            assert reason == "INVALID_TRANSITION"
        elif amount > payment.refundable():
            assert reason == "EXCEEDS_CAPTURE"
        elif reason:
            assert (reason, disputed) == ("ACCOUNT_CLOSED", False)
            assert self.closed & {name for move in payment.moves for name in move[:2]}
        if reply:
            message = reply.dispute if disputed else reply.refund
            moves = [(part.account, payer, Decimal(part.amount)) for part in message.splits]
            flow = Flow(message.id, "OPENED" if disputed else "INITIATED", moves)
            assert flow.amount == amount
            assert all(part <= payment.refundable(source) for source, _, part in moves)
            parties = {name for move in moves for name in move[:2]}
            assert disputed or not parties & self.closed
            self.closed -= parties
            payment.returns.append(flow)
            self.flows.append(flow)
            self.check_new_state(flow, message, via)

    def unfinished(self):
        return [flow for flow in self.flows if (flow.id[:3], flow.state) in STEPS]

    def expected_refusal_of_step(self, flow, method):
        if method == "RetryRefund":
            (payment,) = [p for p in self.flows if flow in p.returns]
            if flow is not [r for r in payment.returns if r.id[:3] == "ref"][-1]:
                return "REFUND_SUPERSEDED"
            if any(part > payment.refundable(source) for source, _, part in flow.moves):
                return "EXCEEDS_CAPTURE"
        return (
            self.expected_refusal_of_moves(flow.moves)
            if method in ("ProcessRefund", "RetryRefund")
            else ""
        )

    @precondition(unfinished)
    @rule(via=servers, pick=picks, choices=st.lists(picks, min_size=1, max_size=4))
    def take_steps(self, via, pick, choices):
        flow = self.unfinished()[pick % len(self.unfinished())]
        noun = NOUNS[flow.id[:3]]
        for choice in choices:
            if not (ways := STEPS.get((flow.id[:3], flow.state))):
                return
            method = list(ways)[-1 if choice % 3 == 2 else 0]
            fields = {f"{noun}_id": flow.id, "actor": "ben"}
            if method == "SettlePayment":
                ((debit, credit, held),) = flow.moves
                flow.moves = [(debit, credit, max(held - choice % 2, Decimal("0.01")))]
                fields["amount"] = str(flow.amount)
            reply, reason = attempt(getattr(self.apis[via], method), **fields)
            assert reason == self.expected_refusal_of_step(flow, method)
            if reply:
                flow.state = ways[method]
                assert state(getattr(reply, noun)) == flow.state
                self.check_new_state(flow, getattr(reply, noun), via)

    def teardown(self):
        for flow in self.flows:
            if flow.state == "SETTLED":
                payment = self.apis[0].GetPayment(payment_id=flow.id).payment
                assert Decimal(payment.refundable) == flow.refundable() >= 0
        super().teardown()


def test_a_few_histories_agree_with_the_model(server, replica):
    addresses, few = [server.address, replica.address], settings(SETTINGS, max_examples=5)
    run_state_machine_as_test(lambda: Platform(addresses, Counter()), settings=few)


@pytest.mark.slow
def test_the_ledger_agrees_with_the_model(server, replica):
    run_state_machine_as_test(lambda: Books([server.address, replica.address]), settings=SETTINGS)


@pytest.mark.slow
def test_payments_refunds_and_disputes_agree_with_the_model(server, replica):
    addresses, reached = [server.address, replica.address], Counter()
    run_state_machine_as_test(lambda: Platform(addresses, reached), settings=SETTINGS)
    assert {("pay", "EXPIRED"), ("ref", "REFUNDED"), ("dsp", "LOST")} <= set(reached), reached
