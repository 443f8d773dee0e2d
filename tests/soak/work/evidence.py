"""Receipts, checkpoints, proofs and exports, each checked as an outsider would."""

from counterfoil.proof.checking import check_file
from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.merkle import check_consistency
from tests.soak.work import operation
from tests.soak.work.postings import any_posting
from tests.support.exporting import keys_of
from tests.support.packing import content


def check_offline(api, data):
    """Fetches the verifier keys last, since one may have been added in the meantime."""
    path = api.site.directory / f"evidence-{api.new_name()}"
    path.write_bytes(data)
    verdict = check_file(path, keys_of(api))
    path.unlink()
    return verdict


def _checkpoint(api):
    return open_checkpoint(api.GetCheckpoint().checkpoint, keys_of(api))


def _hashes(reply):
    return [bytes.fromhex(each) for each in reply.hashes]


@operation(cards=2)
def check_receipts(api):
    """Checks the receipts of a new transaction, and of one that any feature may have posted."""
    own = any_posting(api)
    since = own.record_time.ToDatetime().replace(second=0, microsecond=0)
    others = api.ListTransactions(start_time=since, page_size=1_000).transactions
    for transaction in (own, api.chance.choice([own, *others])):
        check_offline(api, api.GetReceipt(transaction_id=transaction.id).receipt.encode())


@operation()
def check_proofs(api):
    old = _checkpoint(api)
    any_posting(api)
    new = _checkpoint(api)
    proof = _hashes(api.GetConsistencyProof(old_size=old.size, new_size=new.size))
    check_consistency(old.size, old.root, new.size, new.root, proof)
    (record,) = api.ListRecords(after_position=api.chance.randrange(new.size), page_size=1).records
    proof = _hashes(api.GetInclusionProof(position=record.position, size=new.size))
    new.check_record(record.position, bytes.fromhex(record.hash), proof)


@operation()
def check_exports(api):
    after = api.chance.choice([0, api.chance.randrange(api.head().position)])
    check_offline(api, content(api.Export(after_position=after)))
    check_offline(api, content(api.Export(ledger="_audit")))


@operation()
def start_an_epoch(api):
    epoch = api.AcceptRollback(reason="the data directory came from a backup", force=True).epoch
    assert _checkpoint(api).origin.epoch >= epoch.number
