"""Checkpoints and Merkle proofs of an undamaged ledger."""

import secrets
from hashlib import sha256

import pytest

from counterfoil.proof import merkle
from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.notes import parse_keys
from tests.support.api import Api, race, refused, transfer


@pytest.fixture(scope="module")
def unchanged(server):
    """A ledger of six records, shared by the tests that write nothing to it."""
    return Api(server.address, f"test-{secrets.token_hex(6)}").set_up()


def checkpoint(api, **fields):
    reply = api.GetCheckpoint(**fields)
    return open_checkpoint(reply.checkpoint, parse_keys(reply.verifier_key))


def leaves(api):
    found, token = [], ""
    while True:
        page = api.ListRecords(page_size=30, page_token=token)
        found += page.records
        if not (token := page.next_page_token):
            assert [record.position for record in found] == list(range(1, len(found) + 1))
            assert all(sha256(r.content.encode()).hexdigest() == r.content_hash for r in found)
            return [bytes.fromhex(record.hash) for record in found]


def post_many(api, count):
    api.PostTransactions(transactions=[transfer("cash", "income", "1") for _ in range(count)])


def raw(reply):
    return [bytes.fromhex(node) for node in reply.hashes]


def test_a_checkpoint_is_the_root_of_all_the_records(api):
    # The ledger grows to 7, 16, 32 and 33 records, and then by enough to need a worker process.
    for count in (1, 9, 16, 1, 250):
        post_many(api, count)
        signed, hashes = checkpoint(api), leaves(api)
        assert (signed.size, signed.root) == (len(hashes), merkle.root_hash(hashes))
    assert (signed.origin.ledger, signed.origin.epoch) == (api.ledger, 1)
    assert checkpoint(api, ledger="_audit").origin.ledger == "_audit"


def test_proofs_hold_between_any_sizes(api):
    post_many(api, 95)
    hashes, sizes = leaves(api), (1, 2, 17, 31, 32, 33, 48, 63, 64, 65, 96, 100)
    for old, new in [(old, new) for old in sizes for new in sizes if old <= new]:
        old_root, root = merkle.root_hash(hashes[:old]), merkle.root_hash(hashes[:new])
        proof = raw(api.GetConsistencyProof(old_size=old, new_size=new))
        merkle.check_consistency(old, old_root, new, root, proof)
        proof = raw(api.GetInclusionProof(position=old, size=new))
        merkle.check_inclusion(merkle.leaf_hash(hashes[old - 1]), old - 1, new, proof, root)


@pytest.mark.parametrize(
    ("method", "fields", "reason"),
    [
        ("GetConsistencyProof", {"old_size": 0, "new_size": 3}, "INVALID_ARGUMENT"),
        ("GetConsistencyProof", {"old_size": 4, "new_size": 3}, "INVALID_ARGUMENT"),
        ("GetConsistencyProof", {"old_size": 1, "new_size": 2**63 - 1}, "BEYOND_HEAD"),
        ("GetInclusionProof", {"position": -1, "size": 3}, "INVALID_ARGUMENT"),
        ("GetInclusionProof", {"position": 1, "size": 7}, "BEYOND_HEAD"),
        ("GetReceipt", {"transaction_id": "txn_2_00000000"}, "TRANSACTION_NOT_FOUND"),
        ("GetReceipt", {"transaction_id": "txn_99_00000000"}, "TRANSACTION_NOT_FOUND"),
        ("GetReceipt", {"transaction_id": ""}, "TRANSACTION_NOT_FOUND"),
        ("GetCheckpoint", {"ledger": "nobody"}, "LEDGER_NOT_FOUND"),
        ("ListRecords", {"after_position": -1}, "INVALID_ARGUMENT"),
        ("AcceptRollback", {"reason": "none"}, "NOTHING_LOST"),
        ("AcceptRollback", {"reason": "", "force": True}, "INVALID_ARGUMENT"),
        ("AcceptRollback", {"reason": "x", "ledger": "nobody"}, "LEDGER_NOT_FOUND"),
        ("AcceptRollback", {"reason": "x", "ledger": "../keys"}, "INVALID_ARGUMENT"),
    ],
)
def test_a_bad_request_is_refused(unchanged, method, fields, reason):
    with refused(reason):
        getattr(unchanged, method)(**fields)


def test_replicas_sign_one_history_and_verify_raises_no_false_alarm(both):
    def work(api):
        posted = api.post("cash", "income", "1")
        signed = checkpoint(api)
        assert signed.size >= posted.position
        assert api.findings() == []
        return signed

    signed = race([lambda api=api: work(api) for api in both * 8])
    hashes = leaves(both[0])
    assert all(each.root == merkle.root_hash(hashes[: each.size]) for each in signed)
