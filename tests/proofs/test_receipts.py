"""Receipts, through GetReceipt and the `counterfoil` command."""

import json

from counterfoil.proof.checking import check_text
from counterfoil.proof.notes import parse_keys
from tests.support.api import day
from tests.support.command import Command


def trusted(api):
    return parse_keys("\n".join(api.GetVerifierKeys().verifier_keys))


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
