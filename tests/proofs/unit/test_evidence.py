"""Checking signed notes, checkpoints and receipts offline, using the format page's example."""

import json
import re

import pytest

from counterfoil.proof import attestations, checking, merkle
from counterfoil.proof.checkpoints import open_checkpoint, parse_checkpoint_text
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import Signer, UnknownSigner, VerifierKey, open_note, to_base64
from tests.support.command import Command
from tests.support.harness import REPOSITORY

PAGE = (REPOSITORY / "docs/reference/evidence-format.md").read_text()
(RECEIPT,) = re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL)
VALUES = dict(re.findall(r"^\| ([\w ]+) \| `([^`]+)` \|$", PAGE, re.MULTILINE))
SIGNER = Signer("counterfoil", bytes.fromhex(VALUES["private seed"]))
STRANGER = Signer("counterfoil", bytes(32))
KEYS = [SIGNER.key]
CHECKPOINT = json.loads(RECEIPT)["proof"]["checkpoint"]


def check(tmp_path, data, code):
    (tmp_path / "file").write_bytes(data if isinstance(data, bytes) else data.encode())
    return Command()("check", tmp_path / "file", "--key", SIGNER.key, code=code).stdout


def test_the_worked_example():
    verdict = checking.check_text(RECEIPT, [VerifierKey.parse(VALUES["verifier key"])])
    assert verdict.facts["transaction_id"] == f"txn_7_{VALUES['record hash'][:8]}"
    leaf = bytes.fromhex(VALUES["record hash"])
    leaves = [*(bytes([n]) * 32 for n in range(1, 6)), b"\xab" * 32, leaf, b"\x08" * 32]
    assert merkle.leaf_hash(leaf).hex() == VALUES["leaf hash"]
    assert merkle.root_hash(leaves).hex() == VALUES["root"]
    text = f"{VALUES['origin']}\n8\n{to_base64(merkle.root_hash(leaves))}\n"
    assert SIGNER.sign(text) == CHECKPOINT
    assert CHECKPOINT in PAGE


def test_the_public_checkpoints():
    """The checkpoints come from github.com/transparency-dev/tessera (Apache-2.0)."""
    paths = list((REPOSITORY.parent / "shared" / "vectors" / "checkpoints").glob("checkpoint.*"))
    if not paths:
        pytest.skip("the public vectors are not here")
    keys = [
        VerifierKey.parse(
            "example.com/log/testdata+33d7b496+AeHTu4Q3hEIMHNqc6fASMsq3rKNx280NI+oO5xCFkkSx"
        )
    ]
    for path in paths:
        origin, size, _ = parse_checkpoint_text(open_note(path.read_text(), keys)[0])
        assert (origin, f".{size}") == ("example.com/log/testdata", path.suffix)
        with pytest.raises(DoesNotHold, match="changed"):
            open_note("x" + path.read_text(), keys)


def test_a_strangers_signature_is_ignored_and_is_not_enough():
    text = CHECKPOINT.partition("\n\n")[0] + "\n"
    foreign = STRANGER.sign(text)
    assert open_checkpoint(CHECKPOINT + foreign.partition("\n\n")[2], KEYS).key == SIGNER.key
    with pytest.raises(UnknownSigner, match=re.escape(STRANGER.key.label)):
        open_checkpoint(foreign, KEYS)


def test_no_note_passes_for_one_of_another_kind():
    note = attestations.attest(SIGNER, "packet/1", [to_base64(bytes(32))])
    assert attestations.open_attestation(note, KEYS, "packet/1") == [to_base64(bytes(32))]
    with pytest.raises(DoesNotHold, match="not a checkpoint"):
        open_checkpoint(note, KEYS)
    for other in (note, CHECKPOINT):
        with pytest.raises(DoesNotHold, match="not an attestation"):
            attestations.open_attestation(other, KEYS, "receipt/1")
    with pytest.raises(ValueError, match="purpose"):
        attestations.attest(SIGNER, "8", [to_base64(bytes(32))])


def test_trust_passes_only_along_signed_handovers():
    second, third = (Signer("counterfoil", bytes([number]) * 32) for number in (2, 3))
    pairs = [(STRANGER, STRANGER), (SIGNER, second), (second, third)]
    notes = [attestations.hand_over(old, new.key) for old, new in pairs]
    assert attestations.follow_handovers(KEYS, notes) == [SIGNER.key, second.key, third.key]
    assert attestations.follow_handovers([second.key], notes) == [second.key, third.key]


def test_a_receipt_cannot_vouch_for_its_own_key():
    def with_handover(signer):
        handovers = [attestations.hand_over(signer, SIGNER.key)]
        return json.dumps(json.loads(RECEIPT) | {"handovers": handovers})

    assert checking.check_text(with_handover(STRANGER), [STRANGER.key]).proved
    with pytest.raises(UnknownSigner):
        checking.check_text(with_handover(SIGNER), [STRANGER.key])


def test_no_character_of_a_receipt_can_be_changed_and_no_end_cut_off():
    for index, character in enumerate(RECEIPT.rstrip()):
        changed = RECEIPT[:index] + chr(ord(character) ^ 1) + RECEIPT[index + 1 :]
        for text in (changed, RECEIPT[:index]):
            with pytest.raises(DoesNotHold):
                checking.check_text(text, KEYS)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"debit": "950.00"', '"debit": "9500.00"', "transaction.entries"),
        ("950.00", "9500.00", "record 7 or its proof was altered"),
        ('"number": 1', '"number": true', "transaction.entries"),
        ('"number": 1', '"number": 1.0', "whole number"),
        ('"position": 7', '"position": ' + "7" * 5000, "cannot be read"),
        ('"description": "Rent",', "", "transaction.description"),
        ('"description": "Rent",', '"description": "Rent", "paid": null,', "transaction.paid"),
        ('"ledger"', '"remark": "paid in full", "ledger"', "unknown field"),
        ('"ledger"', '"ledger": "other", "ledger"', "given twice"),
        ('"reversed_by": null', '"reversed_by": "txn_8_00000000"', "note of a reversal"),
        ('"reversed_by": null,', "", "reversed_by"),
        ("09:30:00.250000Z", "10:30:00.250000+01:00", "record_time"),
        ("2026-03-01T09:30:00.250000Z", "0001-01-01T00:00:00+23:00", "cannot be hashed"),
        ("Rent", "\\ud800", "cannot be read"),
        ("receipt/1", "receipt/2", "does not know the format"),
        ("null", "[" * 40 + "]" * 40, "nested"),
        ("null", "[" * 100_000, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_check_says_what_is_wrong(tmp_path, old, new, words):
    assert old in RECEIPT
    assert words in check(tmp_path, RECEIPT.replace(old, new), code=1)


def test_check_refuses_a_file_that_is_not_evidence(tmp_path, monkeypatch):
    for data, words in [(b"", "empty"), (b"\xff\xd8\xff", "not text"), (b"[]", "not a receipt")]:
        assert words in check(tmp_path, data, code=1)
    monkeypatch.setattr(checking, "MAX_DOCUMENT_BYTES", len(RECEIPT))
    assert "too large" in check(tmp_path, RECEIPT + " ", code=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_check_copes_with_what_editors_do(tmp_path, encoding):
    for text in (RECEIPT, json.dumps(json.loads(RECEIPT), sort_keys=True), CHECKPOINT):
        assert "is genuine." in check(tmp_path, text.replace("\n", "\r\n").encode(encoding), code=0)
