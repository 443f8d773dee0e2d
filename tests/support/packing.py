"""Sample books, real statements and forged ones, for the tests of packets and their checkers."""

import copy
import json
import re

from counterfoil.proof.attestations import attest
from counterfoil.proof.checking import check_text
from counterfoil.proof.notes import Signer
from counterfoil.proof.packets import digest
from counterfoil_service.integrity.keys.keyring import KEY_NAME
from tests.support.api import day
from tests.support.harness import REPOSITORY

_KEY = r"counterfoil\+[0-9a-f]{8}\+[^`]{44}"
MARCH = {"start_time": day("2026-03-01"), "end_time": day("2026-04-01")}


def keep_books(api):
    """Posts six entries for Alice. Numbers 2 and 5 are dated in March, and 3 and 4 outside it."""
    for amount, date, description in [
        ("100", "2026-02-10", "Deposit"),
        ("20", "2026-03-20", "Wages"),
        ("7", "2026-04-02", "Early"),
        ("3", "2026-02-27", "Late for February"),
        ("-5.5", "2026-03-01", "Backdated fee"),
        ("1", "2026-04-01", "April"),
    ]:
        sides = ("alice", "cash") if amount[0] == "-" else ("cash", "alice")
        api.post(*sides, amount.lstrip("-"), effective_time=day(date), description=description)
        api.post("cash", "bob", "4242.42", effective_time=day(date), description="Bob's secret")


def documented_example(page):
    """Returns the JSON of a reference page's worked example, and its verifier key."""
    text = (REPOSITORY / "docs/reference" / page).read_text()
    return re.search(r"```json\n(.*?)```", text, re.DOTALL)[1], re.search(_KEY, text)[0]


def content(stream):
    """Joins the pieces of a download."""
    return b"".join(piece.data for piece in stream)


def statement(api, *accounts, **period):
    """Creates a statement, and returns its file as parsed JSON."""
    packet = api.CreatePacket(accounts=accounts, **period).packet
    return json.loads(content(api.DownloadPacket(packet_id=packet.id)))


def signer_of(server):
    seed = (server.data_dir / "keys/checkpoint-0001.key").read_text()
    return Signer(KEY_NAME, bytes.fromhex(seed))


def check(server, document):
    return check_text(json.dumps(document), [signer_of(server).key])


def forged(server, document, lie):
    """Edits a packet's body with `lie` and signs it again, as the holder of the key could."""
    document = copy.deepcopy(document)
    lie(document["body"])
    document["header"]["body_hash"] = digest(document["body"])
    document["content_hash"] = digest(document["header"])
    document["signature"] = attest(signer_of(server), "packet/1", [document["content_hash"]])
    return document


def _account(**fields):
    return lambda body: body["accounts"][0].update(fields)


def _entry(index, **fields):
    return lambda body: body["accounts"][0]["entries"][index].update(fields)


def _leave_out(index):
    def lie(body):
        del body["accounts"][0]["entries"][index], body["records"][index]

    return lie


def _raise_the_wages(body):
    _entry(0, credit="21.00")(body)
    _account(credits="21.00", closing_balance="118.50")(body)


LIES = {
    "a changed amount": (_raise_the_wages, "entry 2 of alice is not what the ledger recorded"),
    "a changed description": (_entry(0, description="Gift"), "entry 2 of alice is not what"),
    "an entry moved in time": (
        _entry(2, effective_time="2026-03-02T00:00:00Z"),
        "entry 4 of alice is not what",
    ),
    "a debit and a credit": (_entry(3, credit="1.00"), "entry 5 of alice is not what"),
    "a line that is not there": (_entry(0, line=9), "entry 2 of alice is not what"),
    "another account's name": (_account(account="bob"), "entry 2 of bob is not what"),
    "another currency": (_account(currency="EUR"), "entry 2 of alice is not what"),
    "a backdated entry left out": (_leave_out(2), "entry 4 of alice is left out"),
    "a wrong total": (_account(debits="5.00"), "totals of alice"),
    "a wrong count": (_account(entries_in_period=3), "totals of alice"),
    "other decimals": (_account(debits="55.0"), "same decimals"),
    "a wrong closing balance": (_account(closing_balance="1.00"), "closing balance of alice"),
    "too few entries recorded": (_account(entries_recorded=4), "outside the account's count"),
    "an account twice": (lambda body: body["accounts"].append(body["accounts"][0]), "twice"),
    "a record too few": (lambda body: body["records"].pop(), "records do not match its entries"),
    "a record that is not in the ledger": (
        lambda body: body["records"][0].update(content_hash="0" * 64),
        "not the one that the checkpoint covers",
    ),
    "a field of its own": (_account(remark="Paid in full"), "not well formed"),
}
"""Forgeries of Alice's statement for March, each with the error that every checker must give."""


def alterations(document):
    """Yields one copy of a document for each value in it, with that value changed."""
    for (*parents, last), value in _leaves(document):
        altered = holder = copy.deepcopy(document)
        for key in parents:
            holder = holder[key]
        if isinstance(value, str):
            holder[last] = "01"[value[0] == "0"] + value[1:]
        else:
            holder[last] = "something" if value is None else value + 1
        yield altered


def _leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _leaves(value[key], (*path, key))
    else:
        yield path, value
