"""The life cycle of rules, what each check denies, and how decisions are kept and explained."""

import hashlib
import json
import random
import time
from datetime import UTC, timedelta
from decimal import Decimal
from functools import partial

import pytest

from counterfoil.v1 import ledger_pb2
from counterfoil.v1 import policy_pb2 as pb
from tests.support import paying
from tests.support.api import Api, Refused, entries, race, refused, tamper, transfer
from tests.support.harness import Server, query, wait_until
from tests.support.receiver import Receiver
from tests.support.ruling import activate, criteria, midday_offset

denied = partial(refused, "DENIED_BY_RULE")


@pytest.fixture
def api(api):
    api.post("cash", "alice", "1000")
    return api


def largest(api, amount, rule="largest", **fields):
    return activate(api, rule, "max_amount", amount=amount, currency="USD", **fields)


def daily(api, amount, **fields):
    fields = {"accounts": ["alice"], "day_offset": midday_offset()} | fields
    return activate(api, "daily", "max_total", amount=amount, currency="USD", **fields)


def states(api, **filters):
    rules = api.ListRules(**filters).rules
    return [(each.version, pb.RuleState.Name(each.state).split("_")[-1]) for each in rules]


def test_a_decision_replays_the_same_after_the_next_version_is_active(api):
    daily(api, "100")
    posted = api.post("alice", "bob", "80")
    with denied("version 1 of rule daily .* would reach 110.00 USD in a day") as caught:
        api.post("alice", "bob", "30")
    ids = [posted.decision_id, caught.value.metadata["decision_id"]]
    assert ids[1] in caught.value.message
    before = [api.Explain(id=id) for id in ids]

    daily(api, "50")
    api.ArchiveRule(rule="daily", version=1)
    with denied("version 2"):
        api.post("alice", "bob", "1")
    assert [api.Explain(id=id) for id in ids] == before
    assert api.Explain(id=posted.id) == before[0]
    for explained, allowed, used in zip(before, (True, False), ("80.00", "110.00"), strict=True):
        decision, (rule,) = explained.decision, explained.snapshot.rules
        assert explained.reproduced
        assert (decision.allowed, decision.inputs.usage[0].used) == (allowed, used)
        assert (rule.version, rule.criteria.amount) == (1, "100")
    assert api.findings() == []


def test_a_daily_limit_holds_against_a_race_across_two_servers(both):
    api = both[0]
    daily(api, "100")
    ways = [lambda via: via.post("alice", "bob", "7"), lambda via: paying.pay(via, "7")]
    results = race([partial(ways[n // 2 % 2], both[n % 2]) for n in range(60)])
    denials = [each for each in results if isinstance(each, Refused)]
    assert [each.reason for each in denials] == ["DENIED_BY_RULE"] * 46
    assert paying.funds(api, "alice")[1] == "902.00"
    recorded = {each.id for each in api.ListDecisions(denied=True).decisions}
    assert recorded == {each.metadata["decision_id"] for each in denials}
    assert api.findings() == []


def test_a_version_goes_from_draft_to_archive_and_only_a_draft_changes(api):
    first = criteria("max_amount", amount="5", currency="usd")
    draft = api.CreateRule(rule="r", criteria=first, idempotency_key="k").rule
    api.post("alice", "bob", "50")
    edited = api.UpdateRule(rule="r", version=1, criteria=first | {"amount": "6.0"}).rule
    assert api.CreateRule(rule="r", criteria=first, idempotency_key="k").rule == draft
    with refused("CRITERIA_CHANGED"):
        api.ActivateRule(rule="r", version=1, criteria_hash=draft.criteria_hash)
    api.ActivateRule(rule="r", version=1, criteria_hash=edited.criteria_hash, actor="ana")
    for step in (partial(api.UpdateRule, criteria=first), api.ActivateRule, api.ArchiveRule):
        with refused("INVALID_TRANSITION", "is ACTIVE"):
            step(rule="r", version=1)
    largest(api, "7", rule="r")
    assert states(api) == [(1, "DEPRECATED"), (2, "ACTIVE")]
    api.ArchiveRule(rule="r", version=1)
    api.DeprecateRule(rule="r", version=2)
    assert states(api, state="RULE_STATE_ARCHIVED") == [(1, "ARCHIVED")]
    history = api.GetRule(rule="r", version=1).history
    assert [each.action for each in history] == [
        "create",
        "edit",
        "activate",
        "deprecate",
        "archive",
    ]
    assert (history[2].actor, history[3].reason) == ("ana", "replaced by version 2")
    assert api.GetRule(rule="r").rule.version == 2
    assert api.post("alice", "bob", "50").decision_id == ""
    with refused("RULE_NOT_FOUND"):
        api.ActivateRule(rule="r", version=3)
    assert api.findings() == []


def test_each_change_to_the_active_set_makes_a_snapshot_whose_hash_anyone_can_work_out(api):
    with refused("POLICY_SNAPSHOT_NOT_FOUND"):
        api.GetPolicySnapshot()
    largest(api, "5.50", accounts=["b*", "alice"])
    daily(api, "9")
    api.DeprecateRule(rule="daily", version=1)
    api.ArchiveRule(rule="daily", version=1)
    page = api.ListPolicySnapshots(page_size=2)
    first, second = page.snapshots
    (third,) = api.ListPolicySnapshots(page_token=page.next_page_token).snapshots
    text = (
        '{"accounts":["alice","b*"],"amount":"5.5","check":"max_amount","currency":"USD",'
        '"effect":"deny","side":"debit"}'
    )
    listed = f'[["largest",1,"{hashlib.sha256(text.encode()).hexdigest()}"]]'
    assert first.hash == third.hash == hashlib.sha256(listed.encode()).hexdigest() != second.hash
    then = second.record_time.ToDatetime(UTC)
    assert api.GetPolicySnapshot(as_of=then).snapshot == second
    assert api.GetPolicySnapshot(as_of=then - timedelta(microseconds=1)).snapshot == first
    assert api.GetPolicySnapshot(snapshot_id=first.id).snapshot == first
    assert api.GetPolicySnapshot().snapshot == third


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({}, "check must be one of"),
        (criteria("max_amount", amount="5"), "needs currency"),
        (criteria("max_amount", amount="5.001", currency="USD"), "decimals"),
        (criteria("max_amount", amount="5", currency="XYZ"), "not an ISO"),
        (criteria("max_amount", amount="5", currency="USD", count=1), "takes no count"),
        (criteria("max_count", count=1), "needs day_offset or window_seconds"),
        (criteria("max_count", count=-1, window_seconds=5), "more than zero"),
        (criteria("max_count", count=1, window_seconds=2**62), "366 days"),
        (criteria("max_count", count=1, day_offset="CET"), "must be like"),
        (criteria("max_count", count=1, day_offset="+00:00", window_seconds=5), "not both"),
        (criteria("only_with", counterparties=["a*b"]), "only at the end"),
        (criteria("only_with", counterparties=[""]), "is required"),
        (criteria("only_with", counterparties=[f"{n:099}" for n in range(99)]), "limit is 8,192"),
        (criteria("require", metadata_keys=["\0"]), "NUL"),
        (criteria("never_with", "exclude", counterparties=["bob"]), "needs accounts"),
    ],
)
def test_criteria_that_cannot_be_meant_are_refused(api, given, complaint):
    head = api.head()
    with pytest.raises(Refused, match=f"^INVALID_ARGUMENT.*{complaint}"):
        api.CreateRule(rule="r", criteria=given)
    assert api.head() == head


def test_who_may_pay_whom_and_what_a_posting_must_carry(api):
    activate(api, "payees", "only_with", accounts=["al*"], counterparties=["bob", "cash"])
    activate(api, "payers", "never_with", "deny", "credit", accounts=["cash"], counterparties=["*"])
    activate(api, "papers", "require", reference_types=["order"], metadata_keys=["kyc"])
    papers = {"reference_type": "order", "reference_id": "7", "metadata": {"kyc": "yes"}}
    posted = api.post("alice", "bob", "1", **papers)
    with denied("'alice' may not pay 'income'"):
        api.post("alice", "income", "1", **papers)
    with denied("'cash' may not be paid by 'alice'"):
        api.post("alice", "cash", "1", **papers)
    with denied("needs a reference of type 'order'"):
        api.post("alice", "bob", "1", **papers | {"reference_id": ""})
    with denied("needs the metadata key 'kyc'"):
        api.post("alice", "bob", "1", **papers | {"metadata": {"kyc": " "}})
    results = api.Explain(id=posted.id).decision.results
    assert [(each.rule, each.outcome) for each in results] == [
        ("papers", pb.RULE_OUTCOME_PASSED),
        ("payees", pb.RULE_OUTCOME_PASSED),
        ("payers", pb.RULE_OUTCOME_SKIPPED),
    ]
    api.Reverse(transaction_id=posted.id, reason="it can carry no metadata")


def test_no_way_of_moving_money_gets_round_a_rule(api):
    large, small = api.post("alice", "bob", "60"), api.post("alice", "bob", "5")
    refund = paying.refund_in(api, "APPROVED", paying.settled(api, "70"), "60")
    api.open("euros", "liability", "EUR")
    largest(api, "50")
    halves = [*entries("alice", "bob", "30"), *entries("alice", "income", "30")]
    line = {"description": "x", "quantity": "1", "unit_price": "60", "revenue_account": "income"}
    exchange = {"debit_amount": "60", "rate": "0.5", "rate_source": "me"}
    ways = [
        partial(api.PostTransaction, entries=halves),
        partial(api.PostTransactions, transactions=[transfer("alice", "bob", "60")], atomic=True),
        partial(api.Reverse, transaction_id=large.id, reason="r", override_min_balance=True),
        partial(api.Correct, transaction_id=small.id, reason="r", entries=halves),
        partial(api.PostExchange, debit_account="alice", credit_account="euros", **exchange),
        partial(paying.pay, api, "60"),
        partial(paying.settled, api, "60"),
        partial(api.ProcessRefund, refund_id=refund.id),
        partial(api.IssueInvoice, receivable_account="cash", lines=[line]),
    ]
    for way in ways:
        position = api.head().position
        with denied("would reach 60.00 USD at once") as caught:
            way()
        assert api.head().position == position + 1
        assert api.Explain(id=caught.value.metadata["decision_id"]).reproduced
    largest(api, "50", except_reversals=True)
    api.Reverse(transaction_id=large.id, reason="r")
    assert api.findings() == []


def test_a_denial_cites_its_key_without_using_it_and_outlives_a_failed_batch(api):
    daily(api, "100")
    items = [transfer("alice", "bob", "60", idempotency_key=key) for key in "ab"]
    with denied("item 1 of the batch") as caught:
        api.PostTransactions(transactions=items, atomic=True)
    assert api.balance("bob") == "0.00"
    (denial,) = api.ListDecisions().decisions
    assert (denial.id, denial.denied_key) == (caught.value.metadata["decision_id"], "b")
    assert api.Explain(id=denial.id).reproduced

    allowed, refusal = api.PostTransactions(transactions=items[::-1]).results
    assert refusal.error.metadata["rule"] == "daily"
    assert api.PostTransaction(**items[1]).transaction == allowed.transaction
    assert [each.id for each in api.ListDecisions(denied_key="b").decisions] == [denial.id]
    page = api.ListDecisions(page_size=1, start_time=allowed.transaction.record_time)
    assert (page.decisions[0].subject_id, bool(page.next_page_token)) == (
        allowed.transaction.id,
        True,
    )
    assert api.findings() == []


def test_a_rolling_window_counts_what_came_before_the_rule_and_no_backdating_escapes_it(api):
    api.open("carol", "liability")
    first = api.post("carol", "bob", "6")
    window = {"accounts": ["carol"], "window_seconds": 2}
    activate(api, "count", "max_count", count=1, **window)
    activate(api, "total", "max_total", amount="10", currency="USD", **window)
    with denied() as caught:
        api.post("carol", "bob", "6", effective_time=first.record_time.ToDatetime() - timedelta(9))
    usage = api.Explain(id=caught.value.metadata["decision_id"]).decision.inputs.usage
    assert [each.used for each in usage] == ["2", "12.00"]
    time.sleep(2)
    api.post("carol", "bob", "10")
    assert api.findings() == []


def test_totals_and_counts_match_a_plain_sum_as_the_window_moves(both):
    api, chance, names, posted = both[0], random.Random(6), ["cash", "income", "alice"], []
    activate(api, "count", "max_count", "deny", "credit", count=12, window_seconds=1)
    api.post("cash", "alice", "1000")
    activate(api, "total", "max_total", amount="60", currency="USD", window_seconds=1)
    for _ in range(25):
        pairs = [chance.sample(names, 2) for _ in range(chance.randint(1, 6))]
        batch = [transfer(*pair, str(chance.randint(1, 9))) for pair in pairs]
        chance.choice(both).PostTransactions(transactions=batch)
        time.sleep(chance.random() / 8)
    for transaction in api.ListTransactions(page_size=1_000).transactions:
        posted += [(transaction, entry) for entry in transaction.entries]

    for decision in api.ListDecisions(page_size=1_000).decisions[1:]:
        start_time = decision.record_time.ToDatetime() - timedelta(seconds=1)
        debit, credit = decision.inputs.legs
        earlier = [
            entry
            for transaction, entry in posted
            if transaction.position < decision.position
            and transaction.record_time.ToDatetime() > start_time
        ]
        count = 1 + sum(bool(each.credit) for each in earlier if each.account == credit.account)
        debits = [each.debit or 0 for each in earlier if each.account == debit.account]
        total = sum(map(Decimal, [debit.amount, *debits]))
        assert [Decimal(each.used) for each in decision.inputs.usage] == [count, total]
        assert decision.allowed == (count <= 12 and total <= 60)
    assert api.findings() == []


@pytest.mark.parametrize(("account", "side"), [("alice", "debit"), ("bob", "credit")])
@pytest.mark.parametrize("check", ["max_total", "max_count"])
def test_a_hold_counts_until_it_ends_and_what_was_held_always_posts(api, check, account, side):
    limit = {"amount": "100", "currency": "USD"} if check == "max_total" else {"count": 2}
    activate(api, "r", check, "deny", side, accounts=[account], window_seconds=600, **limit)
    first, second = paying.processing(api, "50"), paying.processing(api, "50")
    with denied():
        api.post("alice", "bob", "1")
    api.FailPayment(payment_id=first.id)
    settled = api.SettlePayment(payment_id=second.id).payment
    third = paying.processing(api, "50")
    with denied():
        paying.pay(api, "1")
    largest(api, "1")
    api.SettlePayment(payment_id=third.id)
    paying.dispute_in(api, "LOST", settled, "50")
    explained = api.Explain(id=settled.transaction_id)
    assert explained == api.Explain(id=second.id)
    assert (explained.decision.subject_id, explained.reproduced) == (second.id, True)
    assert api.findings() == []


def test_a_hold_that_has_expired_counts_no_longer(api):
    activate(api, "r", "max_count", count=1, window_seconds=600)
    paying.wait_until(paying.pay(api, ttl=timedelta(seconds=0.2)).expire_time)
    api.post("alice", "bob", "1")
    assert api.findings() == []


def test_a_refund_counts_while_it_is_held_and_once_when_it_has_posted(api):
    payment = paying.settled(api)
    activate(api, "r", "max_count", accounts=["bob"], count=2, window_seconds=600)
    refund = paying.refund_in(api, "FAILED", payment)
    api.RetryRefund(refund_id=refund.id)
    refund = api.CompleteRefund(refund_id=refund.id).refund
    explained = api.Explain(id=refund.transaction_id)
    assert (explained.decision.subject_id, len(explained.other_decision_ids)) == (refund.id, 1)
    api.post("bob", "cash", "1")
    with denied("would reach 3 debits"):
        api.post("bob", "cash", "1")
    assert api.findings() == []


def test_a_split_cannot_pay_an_account_that_the_hold_could_not_have(api):
    activate(api, "r", "never_with", counterparties=["income"])
    payment = paying.processing(api)
    with denied("may not pay 'income'"):
        api.SettlePayment(payment_id=payment.id, splits=paying.splits(income="99"))
    api.SettlePayment(payment_id=payment.id, splits=paying.splits(cash="1"))
    (split,) = api.Explain(id=payment.id).other_decision_ids
    assert api.Explain(id=split).decision.inputs.kind == pb.MOVEMENT_KIND_SPLIT
    assert api.findings() == []


def test_a_split_needs_the_papers_that_a_payment_to_its_account_would(api):
    papers = {"reference_types": ["gateway"], "metadata_keys": ["kyc"]}
    activate(api, "r", "require", "deny", "credit", accounts=["income"], **papers)
    splits = paying.splits(income="99")
    with denied("needs the metadata key 'kyc'"):
        paying.settled(api, splits=splits, gateway_reference="ch_1")
    payment = paying.processing(api, metadata={"kyc": "yes"})
    with denied("needs a reference of type 'gateway'"):
        api.SettlePayment(payment_id=payment.id, splits=splits)
    api.SettlePayment(payment_id=payment.id, splits=splits, gateway_reference="ch_1")
    (split,) = api.Explain(id=payment.id).other_decision_ids
    assert api.Explain(id=split).reproduced
    assert api.findings() == []


def test_a_draft_is_tried_on_the_past_as_if_its_denials_had_not_posted(api):
    batch = [transfer("cash", "income", "1") for _ in range(250)]
    api.post("alice", "bob", "80")
    api.PostTransactions(transactions=batch)
    over = paying.settled(api, "50").transaction_id
    middle = api.post("alice", "bob", "20")
    last = api.post("alice", "bob", "0.01")
    limit = {"amount": "100", "currency": "USD", "window_seconds": 600, "accounts": ["alice"]}
    api.CreateRule(rule="r", criteria=criteria("max_total", **limit))
    head = api.head()

    trial = api.TryRule(rule="r")
    assert [each.transaction_id for each in trial.denials] == [over, last.id]
    assert (trial.transactions_tried, trial.denials_truncated) == (255, False)
    assert "130.00 USD" in trial.denials[0].message
    short = api.TryRule(rule="r", max_denials=1)
    assert (len(short.denials), short.transactions_tried, short.denials_truncated) == (1, 254, True)
    period = api.TryRule(rule="r", start_time=middle.record_time, end_time=last.record_time)
    assert [each.transaction_id for each in period.denials] == [middle.id]
    assert api.head() == head


def test_a_record_holds_its_decision_but_no_total_and_without_rules_holds_nothing(api):
    def content(transaction):
        receipt = json.loads(api.GetReceipt(transaction_id=transaction.id).receipt)
        return json.loads(receipt["proof"]["content"])

    free = api.post("alice", "bob", "77")
    daily(api, "100")
    snapshot = api.GetPolicySnapshot().snapshot
    assert "decision" not in content(free)
    assert content(api.post("alice", "bob", "1"))["decision"] == {
        "snapshot_id": snapshot.id,
        "snapshot_hash": snapshot.hash,
        "results": ["passed"],
    }
    for id in (free.id, snapshot.id, "dec_1_00000000", "nonsense"):
        with refused("DECISION_NOT_FOUND"):
            api.Explain(id=id)


@pytest.fixture(scope="module")
def own(postgres, tmp_path_factory):
    """A server that sends alerts, and may be damaged."""
    data_dir, database = tmp_path_factory.mktemp("rules") / "data", postgres.create_database()
    with (
        Receiver() as receiver,
        Server(data_dir, database, "--on-incident", "alert", env=receiver.env) as server,
    ):
        yield server, receiver


def test_a_hit_excludes_the_account_and_notifies_until_it_is_lifted(own, ledger_name):
    server, receiver = own
    api = Api(server.address, ledger_name).set_up()
    api.post("cash", "alice", "1000")
    held = paying.processing(api, "10")
    largest(api, "500", effect="exclude", accounts=["alice", "bob"])
    items = [transfer("cash", "bob", "1"), transfer("alice", "bob", "501")]
    with denied("the account is now excluded") as caught:
        api.PostTransactions(transactions=items, atomic=True)
    id = caught.value.metadata["decision_id"]
    for debit, credit in [("alice", "bob"), ("cash", "alice")]:
        with refused("ACCOUNT_EXCLUDED"):
            api.post(debit, credit, "1")
    api.SettlePayment(payment_id=held.id)

    alert = receiver.wait_for("account.excluded")
    assert (alert["account"], alert["rule"], alert["subject"]) == ("alice", "largest", id)
    (attempt,) = wait_until(lambda: api.ListAlertAttempts(subject=id).attempts)
    sent = {hashlib.sha256(body).hexdigest() for _, _, body, _ in receiver.requests}
    assert attempt.delivered
    assert attempt.content_hash in sent

    with refused("INVALID_ARGUMENT", "reason is required"):
        api.LiftExclusion(account="alice")
    with refused("INVALID_TRANSITION"):
        api.UnfreezeAccount(account="alice", reason="the wrong way")
    api.LiftExclusion(account="alice", reason="cleared")
    api.post("alice", "bob", "1")
    _, hit, lifted = api.GetAccount(account="alice").history
    assert (hit.state, hit.reason) == (
        ledger_pb2.ACCOUNT_STATE_EXCLUDED,
        f"version 1 of rule largest, in decision {id}",
    )
    assert (lifted.state, lifted.reason) == (ledger_pb2.ACCOUNT_STATE_OPEN, "cleared")
    assert api.findings() == []


def test_a_limit_that_was_falsified_used_and_put_back_is_found(own, ledger_name):
    server, _ = own
    api = Api(server.address, ledger_name).set_up()
    largest(api, "50")
    ((id,),) = query(
        server.database.admin_url,
        "SELECT ledger_id FROM ledger.ledgers WHERE name = $1",
        api.ledger,
    )
    edit = (
        "UPDATE ledger.settings SET value = replace(value, '\"{}\"', '\"{}\"') WHERE ledger_id = {}"
    )
    honest = api.post("cash", "income", "40")
    tamper(server.database, edit.format(50, 5000, id))
    assert not api.Explain(id=honest.id).reproduced
    server.restart()
    posted = api.post("cash", "income", "4000")
    tamper(server.database, edit.format(5000, 50, id))
    assert api.findings() == [(posted.position, "RULE_BROKEN")]
    assert [api.Explain(id=each.id).reproduced for each in (honest, posted)] == [True, False]
