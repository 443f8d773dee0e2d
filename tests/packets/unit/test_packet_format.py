"""The format page's example. Old packets are rebuilt, so its hashes must never change."""

import json

import msgspec

from counterfoil.proof.checking import check_text
from counterfoil.proof.notes import VerifierKey
from counterfoil.proof.packets import Header, digest
from counterfoil.proof.statements import Statement
from tests.support.packing import documented_example


def test_the_example_holds():
    text, key = documented_example("packet-format.md")
    (account,) = check_text(text, [VerifierKey.parse(key)]).facts["accounts"]
    assert account["lines"][0]["transaction_id"] == "txn_7_5e59c940"
    assert account["balances_proved"]


def test_the_server_still_computes_the_examples_hashes():
    example = json.loads(documented_example("packet-format.md")[0])
    assert digest(msgspec.convert(example["body"], Statement)) == example["header"]["body_hash"]
    assert digest(msgspec.convert(example["header"], Header)) == example["content_hash"]
