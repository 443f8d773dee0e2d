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


@pytest.fixture(scope="module", params=sorted(path.name for path in RELEASES.iterdir()))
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
    database = embedded.create_database("ENCODING 'UTF8' TEMPLATE template0")
    load = [binary("psql"), "--quiet", "--set=ON_ERROR_STOP=1", database.admin_url]
    subprocess.run(load, input=dump_of(release), stdout=subprocess.DEVNULL, check=True)
    run(migrate(database.admin_url))
    return Server(shutil.copytree(release / "data", tmp_path / "data"), database)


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
