"""Who may override a minimum balance, and how each override reaches the audit log."""

from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from tests.support.api import Api, entries, refused, transfer
from tests.support.credentials import bearing, make_token
from tests.support.harness import run, wait_until
from tests.support.paying import pay
from tests.support.second_backend import beside

OFFLINE = {"override_min_balance": True, "reason": "offline card payment"}


def audited(api):
    events = api.ListAuditEvents(event_type="min_balance_overridden").events
    return [(event.metadata["id"], event.principal, event.actor, event.message) for event in events]


def test_an_override_needs_its_own_role_and_is_audited_once(guarded, admin):
    poster = bearing(make_token(guarded, "shop", "poster"), guarded, admin.ledger)
    cards = bearing(make_token(guarded, "cards", "poster", "overrider"), guarded, admin.ledger)
    batch = [transfer("cash", "bob", "1"), transfer("alice", "bob", "2", **OFFLINE)]
    with refused("PERMISSION_DENIED", "needs the role admin or overrider"):
        poster.post("alice", "bob", "5", **OFFLINE)
    with refused("PERMISSION_DENIED"):
        poster.PostTransactions(transactions=batch)

    cards.PostTransaction(entries=entries("alice", "bob", "9"), validate_only=True, **OFFLINE)
    for _ in range(2):
        posted = cards.post("alice", "bob", "5", idempotency_key="k", actor="ana", **OFFLINE)
    assert (posted.min_balance_overridden, posted.reason) == (True, OFFLINE["reason"])
    batched = cards.PostTransactions(transactions=batch).results[1].transaction
    payment = pay(cards, "7", settle=True, **OFFLINE)
    assert audited(admin) == [
        (id, "cards", actor, OFFLINE["reason"])
        for id, actor in [(posted.id, "ana"), (batched.id, ""), (payment.id, "")]
    ]


def test_an_override_that_a_crash_left_unaudited_is_audited_later(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    command = PostTransaction(
        Draft((Line("alice", "5"), Line("bob", "-5"))), idempotency_key="k", **OFFLINE
    )

    with beside(server) as backend:
        ledger = run(backend.ledgers.get("books"))
        id = run(backend.writer.write(ledger, command, "cards")).record.id("txn")
    assert wait_until(lambda: audited(api), "the audit event") == [
        (id, "cards", "", OFFLINE["reason"])
    ]
