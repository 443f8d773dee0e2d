"""Checkpoints, proofs and receipts from a sound ledger."""

import json
from hashlib import sha256

import pytest

from counterfoil.proof import merkle
from counterfoil.proof.checking import check_text
from counterfoil.proof.checkpoints import open_checkpoint
from counterfoil.proof.notes import parse_keys
from tests.support.api import day, race, refused, transfer
from tests.support.command import Command


def trusted(api):
    return parse_keys("\n".join(api.GetVerifierKeys().verifier_keys))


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
    for count in (1, 9, 16, 1, 250):  # To 7, 16, 32 and 33, and then a stretch for a worker.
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
def test_a_request_that_makes_no_sense_is_refused(api, method, fields, reason):
    with refused(reason):
        getattr(api, method)(**fields)


def test_a_receipt_proves_its_transaction_and_discloses_no_other(api):
    api.post("cash", "alice", "777.77", description="a secret")
    paid = api.post("cash", "income", "9.5", description='Mär "<b>\\', metadata={"é": "\u2028"})
    api.post("cash", "bob", "777.77", effective_time=day("1960-01-01"))
    text = api.GetReceipt(transaction_id=paid.id).receipt
    verdict = check_text(text, trusted(api))
    assert verdict.headline == "The receipt is genuine."
    assert verdict.facts["transaction_id"] == paid.id
    assert verdict.facts["transaction"]["entries"][0]["debit"] == "9.50"
    assert not any(word in text for word in ("777.77", "secret", "alice", '"bob'))


def test_a_reversed_transactions_receipt_says_so(api):
    paid = api.post("cash", "income", "5", effective_time=day("1960-01-01"))
    reversal = api.Reverse(transaction_id=paid.id, reason="a secret").transaction
    text = api.GetReceipt(transaction_id=paid.id).receipt
    verdict = check_text(text, trusted(api))
    assert "REVERSED" in verdict.headline
    assert reversal.id in verdict.only_signed[0]
    assert "secret" not in text
    own = check_text(api.GetReceipt(transaction_id=reversal.id).receipt, trusted(api))
    assert own.facts["transaction"]["reverses"] == paid.id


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


def test_the_commands_fetch_evidence_that_checks_offline(server, api, tmp_path):
    online, offline = Command(server.address, api.ledger), Command()
    paid = api.post("cash", "income", "12", description="Rent\x1b[2J")
    key, keys, receipt, note = online("keys").stdout, *(tmp_path / name for name in "abc")
    keys.write_text(f"# from the owner\n{key}")
    online("receipt", paid.id, "-o", receipt)
    online("receipt", paid.id, "-o", receipt, code=2)
    note.write_text(online("checkpoint").stdout)
    said = offline("check", receipt, "--key", key.strip()).stdout
    assert "12.00 USD" in said
    assert "\x1b" not in said
    assert offline.json("check", note, "--key", keys)["facts"]["size"] == paid.position
    assert (
        online.json("receipt", paid.id)["proof"]["content"]
        == (json.loads(receipt.read_text())["proof"]["content"])
    )
    assert [record["position"] for record in online.items("records", "--after", 4)] == [5, 6, 7]
    receipt.write_text(receipt.read_text().replace("12.00", "120.00"))
    assert "FAILED the check" in offline("check", receipt, "--key", keys, code=1).stdout
    for wrong in (key[:-5], "", tmp_path / "absent", note):
        assert "--key" in offline("check", receipt, "--key", wrong, code=2).stderr
