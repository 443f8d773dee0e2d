"""The steps of a transfer between two ledgers in memory, `us` and `eu`."""

from datetime import UTC, date, datetime

import pytest
from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import AccountRow
from counterfoil_service.domain.accounts.dates import Period
from counterfoil_service.domain.accounts.periods import ChangePeriod
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.ledgers import ChangeFreeze
from counterfoil_service.domain.posting.posting import (
    Draft,
    Line,
    PostTransaction,
    Reverse,
    entries_for,
)
from counterfoil_service.domain.posting.transactions import Transaction, Waiver, find_transaction
from counterfoil_service.domain.rules.decisions import DecisionRow
from counterfoil_service.features.transfers.commands import CreateTransfer, answer_to, ending_of
from counterfoil_service.features.transfers.model import (
    Citation,
    TransferHeld,
    TransferReceived,
    TransferRefused,
    TransferReleased,
    TransferRow,
    TransferSettled,
)
from tests.support.memory_ledger import MemoryLedger, refused
from tests.support.paying_in_memory import change_account, entries_of, funds, pay
from tests.support.ruling_in_memory import activate, denied, last_usage

US_CLEARING, EU_CLEARING = "clearing:eu:USD", "clearing:us:USD"
"""The clearing account that each ledger has."""


@pytest.fixture
def us():
    ledger = MemoryLedger("us").set_up()
    ledger.post("cash", "alice", "100")
    yield ledger
    ledger.verify()


@pytest.fixture
def eu():
    ledger = MemoryLedger("eu").set_up()
    yield ledger
    ledger.verify()


def hold(us, amount="30", account="alice", to="bob", **fields):
    return us.write(CreateTransfer, account, "eu", to, amount, **fields)


def answer(us, eu, held, **options):
    return eu.run(answer_to(us.book.ledger, held, **options)).record


def end(us, held, answered):
    return us.run(ending_of(held, answered)).record


def send(us, eu, *arguments, **fields):
    """Takes all three steps, and returns the source's last row."""
    held = hold(us, *arguments, **fields)
    end(us, held, answer(us, eu, held))
    return last_row(us)


def last_row(ledger):
    return ledger.rows(TransferRow)[-1]


def kinds_after(ledger, position):
    return [record.event.__struct_config__.tag for record in ledger.records()[position:]]


def close_today(ledger):
    ledger.write(ChangePeriod, True, Period(date(2024, 6, 15), date(2024, 6, 15)))


def freeze(ledger):
    ledger.write(ChangeFreeze, True, "inquiry")


def limit_amount(ledger, amount, account, effect="deny", side="debit"):
    fields = {"amount": amount, "currency": "USD", "accounts": [account]}
    activate(ledger, "largest", "max_amount", effect, side, **fields)


def exclude(ledger, account):
    limit_amount(ledger, "500", account, "exclude", "credit")
    with denied("the account is now excluded"):
        ledger.post("cash", account, "501")


def test_the_source_holds_the_destination_posts_and_the_source_settles(us, eu):
    held = hold(us)
    assert (last_row(us).state, last_row(us).amount) == ("pending", 30_00)
    assert (funds(us, "alice"), us.balance(US_CLEARING)) == (("100.00", "70.00"), "0.00")

    answered = answer(us, eu, held)
    assert (eu.balance("bob"), eu.balance(EU_CLEARING)) == ("30.00", "30.00")
    assert funds(us, "alice") == ("100.00", "70.00")

    end(us, held, answered)
    assert funds(us, "alice") == ("70.00", "70.00")
    assert funds(us, US_CLEARING) == ("-30.00", "-30.00")
    sent, received = last_row(us), last_row(eu)
    assert (sent.id, sent.state) == (received.id, received.state) == (held.id("trf"), "completed")
    assert entries_of(us, sent.transaction_id) == [
        ("alice", "30.00", ""),
        (US_CLEARING, "", "30.00"),
    ]
    assert entries_of(eu, received.transaction_id) == [
        (EU_CLEARING, "30.00", ""),
        ("bob", "", "30.00"),
    ]


def test_each_transaction_has_the_labels_and_cites_the_step_before_it(us, eu):
    metadata = {f"key-{n}": "x" * 240 for n in range(limits.METADATA_KEYS)}
    labels = {"description": "Rent", "reference_type": "order", "reference_id": "7"}
    held = hold(us, metadata=metadata, actor="anna", **labels)
    end(us, held, answer(us, eu, held))
    received = eu.read(find_transaction, last_row(eu).transaction_id)
    settled = us.read(find_transaction, last_row(us).transaction_id)
    for posted, ledger, cited in (received, "us", held), (settled, "eu", received):
        assert {name: getattr(posted.event, name) for name in labels} == labels
        assert posted.content.actor == "anna"
        assert posted.event.metadata == metadata | {
            "transfer.ledger": ledger,
            "transfer.position": str(cited.position),
            "transfer.hash": cited.hash.hex(),
        }


def test_a_step_that_is_taken_again_writes_nothing(us, eu):
    held = hold(us)
    answered = answer(us, eu, held)
    ended = end(us, held, answered)
    change_account(eu, "bob", "freeze")
    heads = us.book.head, eu.book.head
    assert (answer(us, eu, held), end(us, held, answered)) == (answered, ended)
    assert (us.book.head, eu.book.head) == heads


def test_a_refusal_is_final_although_its_cause_has_gone(us, eu):
    held = hold(us)
    change_account(eu, "bob", "freeze")
    refusal = answer(us, eu, held)
    change_account(eu, "bob", "unfreeze")
    assert answer(us, eu, held) == refusal
    assert eu.balance("bob") == "0.00"


def test_a_destination_that_lost_a_settled_transfer_does_not_refuse_it_for_good(us, eu):
    held = hold(us)
    end(us, held, answer(us, MemoryLedger("eu").set_up(), held))
    change_account(eu, "bob", "freeze")
    with refused("ACCOUNT_FROZEN"):
        answer(us, eu, held, is_settled=True)
    change_account(eu, "bob", "unfreeze")
    answer(us, eu, held, is_settled=True)
    assert eu.balance("bob") == "30.00"


def test_a_hold_never_expires_and_keeps_its_money_and_its_accounts(us):
    hold(us, "100")
    hold(us, "1", account="income")
    us.advance(days=4_000)
    with refused("INSUFFICIENT_FUNDS"):
        us.post("alice", "cash", "0.01")
    for account in ("income", US_CLEARING):
        with refused("ACCOUNT_NOT_EMPTY", "transfers in flight"):
            change_account(us, account, "close")


def test_a_transfer_the_other_way_between_the_banks_empties_both_clearing_accounts(us, eu):
    send(us, eu)
    held = eu.write(CreateTransfer, "cash", "us", "cash", "30")
    end(eu, held, answer(eu, us, held))
    assert (us.balance(US_CLEARING), eu.balance(EU_CLEARING)) == ("0.00", "0.00")
    assert (us.balance("cash"), eu.balance("cash")) == ("70.00", "30.00")


@pytest.mark.parametrize(
    ("reason", "obstacle"),
    [
        ("INSUFFICIENT_FUNDS", lambda us: us.post("alice", "cash", "70.01")),
        ("ACCOUNT_FROZEN", lambda us: change_account(us, "alice", "freeze")),
        ("ACCOUNT_FROZEN", lambda us: change_account(us, "alice", "freeze_debits")),
        ("ACCOUNT_EXCLUDED", lambda us: exclude(us, "alice")),
        ("LEDGER_FROZEN", freeze),
        ("PERIOD_CLOSED", close_today),
        ("ACCOUNT_EXISTS", lambda us: us.open(US_CLEARING)),
    ],
)
def test_a_refusal_by_the_source_writes_nothing(us, reason, obstacle):
    obstacle(us)
    head = us.book.head
    with refused(reason):
        hold(us)
    assert us.book.head == head


@pytest.mark.parametrize(
    ("reason", "to", "obstacle"),
    [
        ("ACCOUNT_FROZEN", "bob", lambda eu: change_account(eu, "bob", "freeze")),
        ("ACCOUNT_CLOSED", "bob", lambda eu: change_account(eu, "bob", "close")),
        ("ACCOUNT_EXCLUDED", "bob", lambda eu: exclude(eu, "bob")),
        ("LEDGER_FROZEN", "bob", freeze),
        ("PERIOD_CLOSED", "bob", close_today),
        ("ACCOUNT_EXISTS", "bob", lambda eu: eu.open(EU_CLEARING)),
        ("ACCOUNT_NOT_FOUND", "carol", lambda eu: None),
        ("CURRENCY_MISMATCH", "euros", lambda eu: eu.open("euros", currency="EUR")),
        ("INSUFFICIENT_FUNDS", "bank", lambda eu: eu.open("bank", min_balance="0")),
    ],
)
def test_a_refusal_by_the_destination_is_recorded_and_releases_the_hold(
    us, eu, reason, to, obstacle
):
    held = hold(us, to=to)
    obstacle(eu)
    position = eu.book.head.position
    answered = answer(us, eu, held)
    assert kinds_after(eu, position) == ["transfer_refused"]
    assert funds(us, "alice") == ("100.00", "70.00")

    end(us, held, answered)
    assert kinds_after(us, held.position) == ["transfer_released"]
    assert (funds(us, "alice"), funds(us, US_CLEARING)) == (("100.00",) * 2, ("0.00",) * 2)
    for row, cited in (last_row(eu), held), (last_row(us), answered):
        assert (row.state, row.reason, row.transaction_id) == ("failed", reason, "")
        assert (row.cited_position, row.cited_hash) == (cited.position, cited.hash.hex())


@pytest.mark.parametrize(("effect", "more"), [("deny", []), ("exclude", ["account_excluded"])])
def test_a_denial_in_the_destination_is_recorded_with_its_decision(us, eu, effect, more):
    limit_amount(eu, "29.99", "bob", effect, "credit")
    position = eu.book.head.position
    assert send(us, eu).reason == "DENIED_BY_RULE"
    assert kinds_after(eu, position) == ["movement_denied", *more, "transfer_refused"]
    denial, *_, refusal = eu.records()[position:]
    assert denial.id("dec") in refusal.event.message
    assert [row.allowed for row in eu.rows(DecisionRow)] == [False]
    assert (funds(us, "alice"), eu.balance("bob")) == (("100.00", "100.00"), "0.00")


def test_an_account_whose_debits_are_frozen_still_receives(us, eu):
    change_account(eu, "bob", "freeze_debits")
    assert (send(us, eu).state, eu.balance("bob")) == ("completed", "30.00")


@pytest.mark.parametrize("is_accepted", [True, False])
@pytest.mark.parametrize(
    "obstacle",
    [
        lambda us: change_account(us, "alice", "freeze"),
        lambda us: change_account(us, "alice", "freeze_debits"),
        lambda us: change_account(us, US_CLEARING, "freeze"),
        lambda us: exclude(us, "alice"),
        lambda us: limit_amount(us, "1", "alice"),
        lambda us: (limit_amount(us, "1", "alice"), close_today(us), freeze(us)),
        freeze,
        close_today,
    ],
    ids=["account", "debits", "clearing", "excluded", "rule", "all", "ledger", "period"],
)
def test_the_source_ends_its_hold_whatever_happened_meanwhile(us, eu, obstacle, is_accepted):
    held = hold(us)
    if not is_accepted:
        freeze(eu)
    answered = answer(us, eu, held)
    obstacle(us)
    end(us, held, answered)
    state, balance = ("completed", "70.00") if is_accepted else ("failed", "100.00")
    assert (last_row(us).state, funds(us, "alice")) == (state, (balance, balance))


def test_a_settlement_on_a_closed_day_is_dated_the_next_and_its_money_stays_spent(us, eu):
    held = hold(us)
    close_today(us)
    end(us, held, answer(us, eu, held))
    settled = us.read(find_transaction, last_row(us).transaction_id)
    assert settled.event.effective_time == datetime(2024, 6, 16, tzinfo=UTC)
    us.write(ChangePeriod, False, Period(date(2024, 6, 15), date(2024, 6, 15)), "too early")
    with refused("INSUFFICIENT_FUNDS"):
        us.post("alice", "cash", "70.01")


@pytest.mark.parametrize(("is_accepted", "used"), [(True, "31.00"), (False, "1.00")])
def test_a_limit_counts_a_hold_and_then_only_what_was_posted(us, eu, is_accepted, used):
    window = {"accounts": ["alice"], "window_seconds": 3_600}
    activate(us, "hourly", "max_total", amount="50", currency="USD", **window)
    held = hold(us)
    assert held.content.decision.results == ("passed",)
    with denied():
        hold(us, "20.01")
    with denied():
        us.post("alice", "cash", "20.01")
    if not is_accepted:
        freeze(eu)
    end(us, held, answer(us, eu, held))
    us.post("alice", "cash", "1")
    assert last_usage(us) == [used]


def test_a_denied_first_transfer_opens_no_clearing_account(us):
    limit_amount(us, "29.99", "alice")
    position = us.book.head.position
    with denied():
        hold(us)
    assert kinds_after(us, position) == ["movement_denied"]


def test_only_transfers_post_to_a_clearing_account(us, eu):
    send(us, eu)
    for attempt in (
        lambda: us.post(US_CLEARING, "cash", "1"),
        lambda: us.post("cash", US_CLEARING, "1"),
        lambda: pay(us, "1", "alice", US_CLEARING),
        lambda: pay(us, "1", US_CLEARING, "alice"),
        lambda: hold(us, account=US_CLEARING),
    ):
        with refused("CLEARING_ACCOUNT"):
            attempt()
    assert send(us, eu, to=EU_CLEARING).reason == "CLEARING_ACCOUNT"
    assert (us.balance(US_CLEARING), eu.balance(EU_CLEARING)) == ("-30.00", "30.00")


def test_an_override_can_correct_a_clearing_account(us, eu):
    send(us, eu)
    draft = Draft((Line(US_CLEARING, "30"), Line("alice", "-30")))
    us.write(PostTransaction, draft, override_min_balance=True, reason="eu lost the transfer")
    assert us.balance(US_CLEARING) == "0.00"


@pytest.mark.parametrize("overridden", [False, True])
def test_neither_transaction_of_a_transfer_can_be_reversed(us, eu, overridden):
    send(us, eu)
    for ledger in us, eu:
        id = last_row(ledger).transaction_id
        with refused("NOT_REVERSIBLE", "CreateTransfer in the other direction"):
            ledger.write(Reverse, id, "a mistake", override_min_balance=overridden)


@pytest.mark.parametrize(
    ("reason", "changes"),
    [
        ("BROKEN_RECORD", {"source_ledger": "asia"}),
        ("BROKEN_RECORD", {"amount": "-1.00"}),
        ("BROKEN_RECORD", {"amount": "0.00"}),
        ("BROKEN_RECORD", {"destination_ledger": "asia"}),
        ("INSUFFICIENT_FUNDS", {"amount": "70.01"}),
        ("CURRENCY_MISMATCH", {"amount": "1.000"}),
        ("CURRENCY_MISMATCH", {"currency": "EUR"}),
    ],
)
def test_a_forged_hold_is_refused(us, reason, changes):
    terms = hold(us).event.terms
    us.open("clearing:asia:USD")
    with refused(reason):
        us.forge(TransferHeld(replace(terms, **changes)))


def forge_transaction(ledger, movements, id, cited, **fields):
    entries = ledger.read(lambda book: entries_for(book, movements(book)))
    return ledger.forge(Transaction(entries, metadata=cited.as_metadata(), belongs_to=id, **fields))


@pytest.mark.parametrize(
    ("field", "forged"),
    [
        ("", None),
        ("transfer_id", lambda event: "trf_1_00000000"),
        ("transaction_hash", lambda event: "00" * 32),
        ("hold", lambda event: replace(event.hold, hash="00" * 32)),
        ("terms", lambda event: replace(event.terms, amount="31.00")),
        ("terms", lambda event: replace(event.terms, destination_account="alice")),
        ("terms", lambda event: replace(event.terms, destination_ledger="asia")),
    ],
)
def test_a_receipt_of_money_must_match_the_transaction_before_it(us, eu, field, forged):
    send(us, eu)
    step = answer_to(us.book.ledger, hold(us))
    posted = forge_transaction(eu, step.terms.incoming, step.transfer_id, step.hold)
    event = TransferReceived(
        step.transfer_id, step.terms, step.hold, posted.id("txn"), posted.hash.hex()
    )
    if field:
        with refused("BROKEN_RECORD"):
            eu.forge(replace(event, **{field: forged(event)}))
    assert eu.forge(event).position == posted.position + 1


def test_a_forged_refusal_is_refused(us, eu):
    step = answer_to(us.book.ledger, hold(us))
    event = TransferRefused(step.transfer_id, step.terms, step.hold, "ACCOUNT_FROZEN", "")
    for changes in (
        {"hold": replace(step.hold, ledger="asia")},
        {"terms": replace(step.terms, destination_ledger="asia")},
    ):
        with refused("BROKEN_RECORD"):
            eu.forge(replace(event, **changes))
    with refused("BROKEN_RECORD"):
        us.forge(event)


def test_a_settlement_must_post_what_was_held_and_cite_the_answer(us):
    held, cited = hold(us), Citation("eu", 9, "ab" * 32)
    id, terms = held.id("trf"), held.event.terms
    for posted_terms, posted_citation in (
        (replace(terms, amount="29.00"), cited),
        (replace(terms, account="income"), cited),
        (terms, replace(cited, position=10)),
    ):
        posted = forge_transaction(
            us, posted_terms.outgoing, id, posted_citation, waiver=Waiver.TRANSFERRED
        )
        with refused("BROKEN_RECORD"):
            us.forge(TransferSettled(id, cited, posted.id("txn")))
    assert last_row(us).state == "pending"


def test_a_hold_ends_once_and_only_on_the_word_of_its_destination(us, eu):
    held = hold(us)
    release = TransferReleased(held.id("trf"), Citation("eu", 9, "ab" * 32), "ACCOUNT_FROZEN")
    with refused("BROKEN_RECORD", "has no part in it"):
        us.forge(replace(release, answer=replace(release.answer, ledger="asia")))
    with refused("TRANSFER_NOT_FOUND"):
        us.forge(replace(release, transfer_id=f"trf_{held.position}_00000000"))
    ended = end(us, held, answer(us, eu, held))
    for event in release, ended.event:
        with refused("INVALID_TRANSITION"):
            us.forge(event)
    assert funds(us, "alice") == ("70.00", "70.00")


def test_a_pair_of_ledgers_has_one_clearing_account_for_each_currency(us, eu):
    for ledger in us, eu:
        ledger.open("yen", currency="JPY")
    for account, to in ("alice", "bob"), ("yen", "yen"), ("alice", "bob"):
        send(us, eu, "5", account, to)
    clearing = [(row.name, row.type) for row in us.rows(AccountRow) if row.clears_with == "eu"]
    assert clearing == [(US_CLEARING, "asset"), ("clearing:eu:JPY", "asset")]
    assert (eu.balance(EU_CLEARING), eu.balance("clearing:us:JPY")) == ("10.00", "5")
