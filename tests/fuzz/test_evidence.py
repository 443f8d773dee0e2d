"""Changed evidence fails its check, unless it still says exactly what the original said."""

import gzip
import json
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from counterfoil.proof.checking import check_file
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.exports import ExportReader
from counterfoil.proof.notes import parse_keys
from tests.fuzz.mutations import changed_bytes, changed_json, changed_text
from tests.fuzz.rounds import bounded, rounds
from tests.support import packing
from tests.support.api import Api
from tests.support.exporting import keys_of
from tests.support.samples.erasure import ERASED, KEPT

pytestmark = bounded


@pytest.fixture(scope="module")
def books(server):
    api = Api(server.address, "fuzzed-evidence").set_up()
    packing.keep_books(api)
    return api


@pytest.fixture(scope="module")
def originals(books):
    posted = books.post("cash", "bob", "9.50", description="März", metadata={"order": "7"})
    packet = books.CreatePacket(accounts=["alice"], **packing.MARCH).packet
    pdf = packing.content(books.RenderPacket(packet_id=packet.id))
    return {
        "checkpoint": books.GetCheckpoint().checkpoint.encode(),
        "receipt": books.GetReceipt(transaction_id=posted.id).receipt.encode(),
        "packet": packing.content(books.DownloadPacket(packet_id=packet.id)),
        "pdf": pdf,
        "export": packing.content(books.Export(after_position=5, last_position=9)),
    }


def changed(random, data):
    if random.random() < 0.3 or data.startswith(b"%PDF"):
        return changed_bytes(random, data)
    if data.startswith(b"\x1f\x8b"):
        lines = gzip.decompress(data).splitlines(keepends=True)
        place = random.randrange(len(lines))
        edits = [changed(random, lines[place]), random.choice(lines), lines[place] * 2, b""]
        lines[place] = random.choices(edits, [9, 1, 1, 1])[0]
        return random.choice([bytes, gzip.compress])(b"".join(lines))
    if data.startswith(b"{") and random.random() < 0.7:
        document = changed_json(random, json.loads(data))
        return json.dumps(document, separators=(",", ":")).encode() + b"\n"
    return changed_text(random, data.decode()).encode()


@pytest.mark.parametrize("kind", ["checkpoint", "receipt", "packet", "pdf", "export"])
def test_changed_evidence_never_proves_anything_else(books, originals, tmp_path, kind):
    path, keys = tmp_path / kind, keys_of(books)

    def meaning(data):
        """A signed note may gain signatures that the checker ignores, but no other text."""
        path.write_bytes(data)
        verdict = check_file(path, keys)
        return replace(verdict, checkpoint=verdict.checkpoint.partition("\n\n")[0])

    truth = meaning(originals[kind])
    for random in rounds(200 if kind == "pdf" else 600):
        with suppress(DoesNotHold):
            assert meaning(changed(random, originals[kind])) == truth


def test_a_changed_export_never_gives_a_record_other_private_data(books, tmp_path):
    """Unlike the rest of an export, private data may be left out."""
    path, keys = tmp_path / "export", keys_of(books)

    def private_data(data):
        path.write_bytes(data)
        with path.open("rb") as file:
            records = ExportReader(file, keys).records()
            return {(each.position, each.private_data) for each in records if each.private_data}

    start = books.head().position
    for person in (KEPT, None, ERASED):
        books.post("cash", "income", "1", private_data=person)
    original = packing.content(books.Export(after_position=start, include_private_data=True))
    truth = private_data(original)
    assert len(truth) == 2
    for random in rounds(600):
        with suppress(DoesNotHold):
            assert private_data(changed(random, original)) <= truth


def forgeries(server, document):
    """Packets whose bodies were changed and signed again, so that their signatures are valid."""
    for random in rounds(500):
        changed = document | {"body": changed_json(random, document["body"])}
        with suppress(UnicodeError):  # Half of a surrogate pair cannot be signed.
            yield packing.forged(server, changed, lambda body: None)


def test_a_signer_can_make_no_statement_that_changes_a_proved_entry(server, books):
    def entries(verdict):
        return {
            (account["account"], *(line[name] for name in sorted(line.keys() - {"balance"})))
            for account in verdict.facts["accounts"]
            for line in account["lines"] + account["outside_period"]
        }

    document = packing.statement(books, "alice", **packing.MARCH)
    truth = entries(packing.check(server, document))
    for forged in forgeries(server, document):
        with suppress(DoesNotHold):
            assert entries(packing.check(server, forged)) <= truth


def test_a_signed_month_end_of_any_shape_gets_a_verdict_or_a_refusal(server, books):
    books.CreatePayment(debit_account="cash", credit_account="income", amount="7", settle=True)
    packet = books.CreateMonthEnd(month=f"{datetime.now(UTC):%Y-%m}").packet
    document = json.loads(packing.content(books.DownloadPacket(packet_id=packet.id)))
    truth = packing.check(server, document)
    for forged in forgeries(server, document):
        with suppress(DoesNotHold):
            assert packing.check(server, forged).checkpoint == truth.checkpoint


def test_a_changed_verifier_key_is_refused_or_is_the_same_key(books):
    (key, *_) = keys_of(books)
    for random in rounds(2000):
        with suppress(ValueError):
            assert set(parse_keys(changed_text(random, str(key)))) == {key}
