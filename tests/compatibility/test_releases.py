"""Today's code opens what each release stored and handed out, and offers all that it offered."""

import gzip
import json
import shutil
import subprocess
from contextlib import closing

import pytest
from google.protobuf.json_format import ParseDict
from google.protobuf.message_factory import GetMessageClass

from counterfoil.proof.checking import check_text
from counterfoil.proof.key_files import load_keys
from counterfoil_service.domain.chain.registry import event_types
from counterfoil_service.store.embedded.server import binary
from counterfoil_service.store.postgres.migrations import migrate
from tests.compatibility import LEDGER, RELEASES
from tests.compatibility.surface import surface
from tests.support import tools
from tests.support.api import METHODS, Api, refused
from tests.support.command import Command
from tests.support.harness import REPOSITORY, Postgres, Server, run, running_postgres
from tests.support.packing import content
from tests.support.paging import every_page
from tests.support.samples.erasure import KEPT

VERSIONS = sorted(path.name for path in RELEASES.iterdir())


@pytest.fixture(scope="module", params=VERSIONS)
def release(request):
    return RELEASES / request.param


@pytest.fixture(scope="module")
def embedded(tmp_path_factory):
    """Whatever Postgres the other tests use, since an older one cannot load a newer one's dump."""
    with (
        running_postgres(tmp_path_factory.mktemp("postgres")) as running,
        closing(Postgres(running.admin_url)) as postgres,
    ):
        yield postgres


@pytest.fixture
def upgraded(release, embedded, tmp_path):
    """A server, not yet started, on the release's database and data directory."""
    database = load_and_migrate(embedded, dump_of(release))
    return Server(shutil.copytree(release / "data", tmp_path / "data"), database)


def load_and_migrate(postgres, dump):
    database = postgres.create_database("ENCODING 'UTF8' TEMPLATE template0")
    load = [binary("psql"), "--quiet", "--set=ON_ERROR_STOP=1", database.admin_url]
    subprocess.run(load, input=dump, stdout=subprocess.DEVNULL, check=True)
    run(migrate(database.admin_url))
    return database


def dump_of(release):
    return gzip.decompress((release / "database.sql.gz").read_bytes())


def posts_on(api, release):
    """The chain goes on from the release's, under the key that its users hold."""
    posted = api.post("cash", "income", "1")
    receipt = api.GetReceipt(transaction_id=posted.id).receipt
    check_text(receipt, load_keys(str(release / "verifier.key")))
    head = json.loads((release / "head.json").read_text())
    assert posted.position > head["position"]
    assert api.findings(expected=head) == []


def test_its_database_verifies_and_takes_postings(release, upgraded):
    with upgraded as server:
        api = Api(server.address, LEDGER)
        assert api.findings(ledger="") == []
        assert all(table.protected for table in api.GetIntegrityStatus().tables)
        posts_on(api, release)


def test_what_0_1_0_stored_is_found_and_can_be_annotated(embedded, tmp_path):
    """That release's pin has almost no metadata, so its server wrote this second dump.

    For each of the orders A-7 and A-8 it holds a sale, a payment and an invoice.
    """
    dump = gzip.decompress((RELEASES.parent / "metadata-of-0.1.0.sql.gz").read_bytes())
    shutil.copytree(RELEASES / "0.1.0/data/keys", tmp_path / "data/keys")
    with Server(tmp_path / "data", load_and_migrate(embedded, dump)) as server:
        api = Api(server.address, LEDGER)

        def keys_found(**filters):
            return [each.idempotency_key for each in every_page(api, "ListTransactions", **filters)]

        assert keys_found(metadata={"shop": 'Zoë\'s "家"'}) == ["sale-A-7", "sale-A-8"]
        assert keys_found(metadata={"order": "A-7"}) == ["sale-A-7"]
        assert keys_found(min_amount="40.01", max_amount="42") == ["sale-A-8"]
        assert keys_found(text="50% GRÜNE") == ["sale-A-8"]
        (payment,) = api.ListPayments(metadata={"cart": "A-8"}).payments
        assert list(api.ListPayments(gateway_reference="ch_A-8").payments) == [payment]
        assert [each.number for each in api.ListInvoices(metadata={"job": "A-8"}).invoices] == [2]

        sale = api.GetTransaction(idempotency_key="sale-A-7").transaction
        for id in (sale.id, payment.transaction_id):
            api.AnnotateTransaction(transaction_id=id, metadata={"payout": "po_1"})
        paid_out = api.ListTransactions(metadata={"payout": "po_1"}).transactions
        assert [each.id for each in paid_out] == [sale.id, payment.transaction_id]
        assert paid_out[0].hash == sale.hash
        assert api.findings(ledger="") == []


def test_a_retry_of_any_of_its_writes_is_still_a_replay(release, upgraded):
    with upgraded as server:
        api = Api(server.address, LEDGER)
        for write in map(json.loads, (release / "writes.jsonl").read_text().splitlines()):
            method = METHODS[write["rpc"]]
            request = ParseDict(write["request"], GetMessageClass(method.input_type)())
            fields = {field.name: value for field, value in request.ListFields()}
            assert api.call(method, **fields).replayed, write


def test_its_tokens_keep_their_roles(release, upgraded):
    upgraded.arguments.append("--require-auth")
    bearer = [("authorization", f"Bearer {(release / 'token.txt').read_text().strip()}")]
    with upgraded as server:
        api = Api(server.address, LEDGER, bearer)
        assert api.balance("cash")
        with refused("PERMISSION_DENIED"):
            api.post("cash", "income", "1")


def test_its_evidence_holds(release):
    files = list((release / "evidence").iterdir())
    assert len(files) >= 5
    for file in files:
        Command()("check", file, "--key", release / "verifier.key")


def test_its_packets_are_built_again_as_they_were_signed(release, upgraded):
    with upgraded as server:
        api = Api(server.address, LEDGER)
        packets = api.ListPackets().packets
        assert packets
        for packet in packets:
            issued = json.loads((release / f"evidence/{packet.id}.json").read_text())
            downloaded = json.loads(content(api.DownloadPacket(packet_id=packet.id)))
            assert downloaded["body"] == issued["body"]


def test_its_export_restores(release, embedded, tmp_path):
    server = Server(tmp_path / "data", embedded.create_database())
    shutil.copytree(release / "data/keys", server.data_dir / "keys")
    restored = server.administer("restore", release / "evidence/export.jsonl.gz")
    assert restored.returncode == 0, restored.stderr
    with server:
        posts_on(Api(server.address, LEDGER), release)


@pytest.mark.parametrize("release", [each for each in VERSIONS if each != "0.1.0"], indirect=True)
def test_its_private_data_is_kept_erased_or_dropped_and_restores(
    release, upgraded, embedded, tmp_path
):
    export = release / "evidence/export-with-private-data.jsonl.gz"
    restored = Server(tmp_path / "restored", embedded.create_database())
    shutil.copytree(release / "data/keys", restored.data_dir / "keys")
    done = restored.administer("restore", export, "--private-data")
    assert done.returncode == 0, done.stderr
    # One record's private data was dropped after the export was made.
    for server, dropped in [(upgraded, 1), (restored, 0)]:
        with server:
            api = Api(server.address, LEDGER)
            verdict = api.Verify()
            assert (verdict.valid, verdict.private_data_dropped) == (True, dropped)
            assert verdict.private_data_erased == verdict.private_data_present + dropped > 0
            erasure = api.EraseSubject(subject=KEPT["subject"], reason="asked")
            assert erasure.erased_count == verdict.private_data_present


def test_its_reasons_functions_commands_and_flags_are_still_there(release):
    assert set((release / "surface.txt").read_text().splitlines()) - set(surface()) == set()


def test_its_api_is_not_broken(release):
    compare = [tools.require("buf"), "breaking", "--against", release / "api.binpb"]
    done = subprocess.run(compare, cwd=REPOSITORY, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_every_kind_of_record_is_in_some_release():
    dumps = b"".join(dump_of(release) for release in RELEASES.iterdir())
    kinds = [kind.__struct_config__.tag for kind in event_types()]
    assert [k for k in kinds if f'"kind":"{k}"'.encode().hex().encode() not in dumps] == []
