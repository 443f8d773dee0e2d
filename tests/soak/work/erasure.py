"""Private data on everything that can carry it, and its erasure."""

import gzip
from concurrent.futures import ThreadPoolExecutor

from counterfoil.v1.ledger_pb2 import (
    PRIVATE_DATA_STATE_ERASED,
    PRIVATE_DATA_STATE_PRESENT,
    PrivateData,
)
from tests.soak.caller import Caller, expecting
from tests.soak.work import operation
from tests.soak.work.evidence import check_offline
from tests.soak.work.invoices import issue
from tests.soak.work.payments import held_payment, settle
from tests.soak.work.postings import any_entries, any_posting
from tests.support import paying
from tests.support.api import transfer
from tests.support.packing import content
from tests.support.paging import every_page


def new_person(api):
    fields = {"email": f"{api.new_name()}@example.com", "note": api.text()}
    return PrivateData(subject=f"Zoë {api.new_name()}", fields=fields)


def _on_a_posting(api, **private):
    return "transaction", api.PostTransaction(entries=any_entries(api), **private).transaction.id


def _on_an_allocation(api, **private):
    source, destination = ([{"account": name}] for name in api.any_accounts(2))
    request = {"amount": api.amount(), "sources": source, "destinations": destination}
    return "transaction", api.PostAllocation(**request, **private).transaction.id


def _on_a_correction(api, **private):
    request = {"transaction_id": any_posting(api).id, "entries": any_entries(api)}
    return "transaction", api.Correct(**request, reason="a typing error", **private).transaction.id


def _on_a_new_account(api, **private):
    return "account", api.new_account("liability", **private)


def _on_an_old_account(api, **private):
    account = api.new_account("liability", private_data=new_person(api))
    return "account", api.UpdateAccount(account=account, reason="sold", **private).account.name


def _on_a_held_payment(api, **private):
    return "payment", settle(api, held_payment(api, **private)).id


def _on_a_settled_payment(api, **private):
    return "payment", paying.settled(api, api.amount(), *api.any_accounts(2), **private).id


def _on_an_invoice(api, **private):
    return "invoice", issue(api, **private).id


_CARRIERS = [
    _on_a_posting,
    _on_an_allocation,
    _on_a_correction,
    _on_a_new_account,
    _on_an_old_account,
    _on_a_held_payment,
    _on_a_settled_payment,
    _on_an_invoice,
]


def _shown(api, kind, id):
    """Returns the state and the values of the private data that a Get RPC shows."""
    lookup = {"account" if kind == "account" else f"{kind}_id": id}
    carrier = getattr(getattr(api, f"Get{kind.title()}")(**lookup), kind)
    return carrier.private_data_state, carrier.private_data


def _held_about(api, person):
    items = every_page(api, "ListPrivateData", subject=person.subject, page_size=5)
    assert all(item.private_data == person for item in items)
    return [(item.kind, item.id) for item in items]


def _erase(api, person, **fields):
    return api.EraseSubject(subject=person.subject, reason=api.text(), **fields)


@operation()
def erase_one_person_and_keep_another(api):
    kept, erased = new_person(api), new_person(api)
    of_kept, of_erased = (
        [put(api, private_data=person) for put in _CARRIERS] for person in (kept, erased)
    )
    assert _held_about(api, erased) == of_erased
    assert _erase(api, erased).erased_count == len(_CARRIERS)
    assert (_held_about(api, kept), _held_about(api, erased)) == (of_kept, [])
    for carrier in of_kept:
        assert _shown(api, *carrier) == (PRIVATE_DATA_STATE_PRESENT, kept)
    for carrier in of_erased:
        assert _shown(api, *carrier) == (PRIVATE_DATA_STATE_ERASED, PrivateData())


@operation()
def retry_after_an_erasure_and_check_the_evidence(api):
    person = new_person(api)
    request = transfer(*api.any_accounts(2), api.amount(), private_data=person)
    posted = api.PostTransaction(**request).transaction
    with expecting("IDEMPOTENCY_KEY_REUSED"):
        api.PostTransaction(**request | {"private_data": new_person(api)})
    receipt = api.GetReceipt(transaction_id=posted.id).receipt
    before = content(api.Export(after_position=posted.position - 1, include_private_data=True))
    _erase(api, person)
    again = api.PostTransaction(**request)
    assert again.replayed and not again.transaction.HasField("private_data")
    after = content(api.Export(after_position=posted.position - 1, include_private_data=True))
    email = person.fields["email"].encode()
    assert email in gzip.decompress(before) and email not in gzip.decompress(after)
    for evidence in (receipt.encode(), before, after):
        check_offline(api, evidence)
    verdict = api.VerifyTransaction(transaction_id=posted.id)
    assert (verdict.valid, verdict.private_data_state) == (True, PRIVATE_DATA_STATE_ERASED)


@operation(cards=2)
def erase_while_the_person_is_posting(api):
    """Each erasure takes exactly what was written before it, whichever replica wrote that."""
    person, eraser = new_person(api), Caller(api.site, api.ledger, api.new_name())
    batches = [
        [transfer(*api.any_accounts(2), api.amount(), private_data=person) for _ in range(size)]
        for size in (1, api.chance.randint(2, 60), 1, 5)
    ]

    def post(batch):
        results = api.PostTransactions(transactions=batch, atomic=True).results
        return [result.transaction for result in results]

    posted = post(batches[0])
    with ThreadPoolExecutor(1) as pool:
        erasing = pool.submit(lambda: [_erase(eraser, person) for _ in range(2)])
        posted += [transaction for batch in batches[1:] for transaction in post(batch)]
    erasures = erasing.result()
    later = [("transaction", each.id) for each in posted if each.position > erasures[-1].position]
    assert _held_about(api, person) == later
    assert sum(erasure.erased_count for erasure in erasures) == len(posted) - len(later)


@operation()
def erase_nobody(api):
    assert _erase(api, new_person(api)).erased_count == 0
