"""What an event of the change stream says about its record."""

from contextlib import closing
from itertools import islice

from counterfoil import Client
from counterfoil.v1 import ledger_pb2
from counterfoil_service.domain.chain.registry import content_decoder
from tests.support import samples
from tests.support.api import Api, refused
from tests.support.command import Command
from tests.support.invoicing import issue, open_accounts
from tests.support.paying import dispute_in, refund_in, settled, state
from tests.support.ruling import activate
from tests.support.subscribing import records, so_far


def test_every_kind_of_record_arrives_without_its_secrets(server, ledger_name):
    api = Api(server.address, ledger_name)
    samples.write_all(api, server)
    found = so_far(api)
    stored = [content_decoder()(record.content.encode()).event for record in records(api)]
    assert [event.kind for event in found] == [event.__struct_config__.tag for event in stored]
    (secret, *_) = [event.token_hash for event in stored if hasattr(event, "token_hash")]
    assert secret not in str(found)
    sent = b"".join(event.SerializeToString() for event in found)
    for person in (samples.erasure.KEPT, samples.erasure.ERASED):
        values = person["subject"], *person["fields"].values()
        assert [value for value in values if value.encode() in sent] == []


def test_an_event_shows_what_its_record_changed_as_it_was_then(api):
    api.post("cash", "alice", "100")
    start = api.head().position
    payment = settled(api, "100", metadata={"order": "7"})
    refund, dispute = refund_in(api, "REFUNDED", payment), dispute_in(api, "LOST", payment)
    api.FreezeAccount(account="bob", reason="fraud", actor="cy")
    found = so_far(api, after_position=start)

    refunds = [event for event in found if event.HasField("refund")]
    assert [event.action for event in refunds] == ["request", "approve", "process", "complete"]
    assert [event.refund.approvals for event in refunds] == [0, 1, 1, 1]
    assert (refunds[-1].refund, refunds[-1].payment.refunded) == (refund, "10.00")
    assert next(event.payment for event in found if event.kind == "payment_settled") == payment
    assert state(found[0].payment) == "INITIATED"
    assert [event.dispute for event in found if event.HasField("dispute")][-1] == dispute
    posted = [event.transaction for event in found if event.HasField("transaction")]
    assert posted == api.ListTransactions().transactions[1:]
    frozen = found[-1]
    assert (frozen.action, frozen.reason, frozen.actor) == ("freeze", "fraud", "cy")
    assert (frozen.account.name, frozen.account.state) == ("bob", ledger_pb2.ACCOUNT_STATE_FROZEN)


def test_an_annotation_an_accounts_metadata_and_an_erasure_have_events(api):
    posted = api.post("cash", "income", "1", private_data=samples.erasure.ERASED)
    annotated = api.AnnotateTransaction(transaction_id=posted.id, metadata={"ticket": "T-1"})
    api.UpdateAccount(account="bob", metadata={"crm": "4711"}, reason="linked")
    api.EraseSubject(subject=samples.erasure.ERASED["subject"], reason="ticket 12", actor="ana")
    posting, annotation, update, erasure = so_far(api, after_position=posted.position - 1)

    assert (posting.transaction.id, posting.transaction.annotations) == (posted.id, {})
    assert annotation.annotation == annotated.annotation
    assert (update.account.name, update.account.metadata) == ("bob", {"crm": "4711"})
    assert list(erasure.erased_positions) == [posted.position]
    assert (erasure.reason, erasure.actor) == ("ticket 12", "ana")


def test_invoices_rules_and_decisions_have_events_too(api):
    invoices = [issue(open_accounts(api)), issue(api)]
    payment = settled(api, "200", "cash", "debtors")
    for invoice in invoices:
        api.PayInvoice(invoice_id=invoice.id, payment_id=payment.id)
    refund_in(api, "REFUNDED", payment, "130")
    for amount in ("9", "5"):
        activate(
            api, "r", "max_amount", "exclude", accounts=["cash"], amount=amount, currency="USD"
        )
    allowed = api.post("cash", "income", "5")
    with refused("DENIED_BY_RULE") as caught:
        api.post("cash", "income", "6")
    head, denial = api.head().position, caught.value.metadata["decision_id"]
    with Client(api.address) as client, closing(client.changes.subscribe(api.ledger)) as stream:
        found = list(islice(stream, head))

    assert [(e.action, i.number, i.state, i.change) for e in found for i in e.invoices] == [
        ("issue", 1, "open", 100),
        ("issue", 2, "open", 100),
        ("pay", 1, "paid", -100),
        ("pay", 2, "paid", -100),
        ("complete", 1, "part_paid", 30),
        ("complete", 2, "open", 100),
    ]
    assert [(e.action, e.rule.version, e.rule.state) for e in found if e.rule] == [
        ("create", 1, "draft"),
        ("activate", 1, "active"),
        ("create", 2, "draft"),
        ("activate", 2, "active"),
    ]
    assert [(e.kind, e.action, e.decision_id) for e in found if e.decision_id] == [
        ("transaction", "", allowed.decision_id),
        ("movement_denied", "", denial),
        ("account_excluded", "exclude", denial),
    ]
    text = Command(api.address, api.ledger)("subscribe", "--count", head).stdout
    for summary in (f"{invoices[0].id} is paid, with 0.00 USD owed", "2 of r is active", denial):
        assert summary in text
