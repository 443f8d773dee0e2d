"""Pins a release: `python -m tests.compatibility.pin VERSION`. Its keys guard nothing real."""

import gzip
import json
import secrets
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from google.protobuf.json_format import MessageToDict
from google.protobuf.message_factory import GetMessageClass

from counterfoil_service.store.embedded.server import binary
from tests.compatibility import LEDGER, RELEASES
from tests.compatibility.surface import surface
from tests.support import samples, tools
from tests.support.api import Api
from tests.support.exporting import save
from tests.support.harness import REPOSITORY, Postgres, Server, running_postgres
from tests.support.incidents import give_up_private_data, have_an_incident
from tests.support.packing import content
from tests.support.receiver import Receiver


class Recorder(Api):
    """Keeps each write that can be retried, as a line of JSON."""

    def __init__(self, address, ledger):
        super().__init__(address, ledger)
        self.writes = []

    def call(self, method, **fields):
        known = method.input_type.fields_by_name
        if "idempotency_key" not in known or method.name.startswith("Get"):
            return super().call(method, **fields)
        fields.setdefault("idempotency_key", secrets.token_hex(8))
        reply = super().call(method, **fields)
        request = GetMessageClass(method.input_type)(**fields)
        request = MessageToDict(request, preserving_proto_field_name=True)
        self.writes.append(json.dumps({"rpc": method.name, "request": request}))
        return reply


def pin(release):
    release.mkdir(parents=True)  # A release is pinned once.
    with (
        tempfile.TemporaryDirectory() as scratch,
        running_postgres(Path(scratch, "postgres")) as embedded,
        closing(Postgres(embedded.admin_url)) as postgres,
        Receiver() as receiver,
    ):
        with Server(Path(scratch, "data"), postgres.create_database(), env=receiver.env) as server:
            _keep_books(server, release)
        give_up_private_data(server, LEDGER)
        _keep_storage(server, release)
    _write_lines(release / "surface.txt", surface())
    build = ["build", "--exclude-source-info", "--output", release / "api.binpb"]
    subprocess.run([tools.require("buf"), *build], cwd=REPOSITORY, check=True)


def _keep_books(server, release):
    api = Recorder(server.address, LEDGER)
    samples.write_all(api, server)
    have_an_incident(server, Api(server.address, "damaged").set_up())
    token = server.administer("tokens", "create", "pinned", "--role", "reader")
    token.check_returncode()
    (release / "token.txt").write_text(token.stdout)
    _write_lines(release / "verifier.key", api.GetVerifierKeys().verifier_keys)
    _keep_evidence(api, release / "evidence")
    _write_lines(release / "writes.jsonl", api.writes)
    head = api.head()
    (release / "head.json").write_text(json.dumps({"position": head.position, "hash": head.hash}))


def _keep_evidence(api, directory):
    directory.mkdir()
    posted = api.post("cash", "income", "950", description='Rent for "März" <b> \\ 日本')
    (directory / "receipt.json").write_text(api.GetReceipt(transaction_id=posted.id).receipt)
    for packet in api.ListPackets().packets:
        file = content(api.DownloadPacket(packet_id=packet.id))
        (directory / f"{packet.id}.json").write_bytes(file)
    (directory / "packet.pdf").write_bytes(content(api.RenderPacket(packet_id=packet.id)))
    (directory / "checkpoint.txt").write_text(api.GetCheckpoint().checkpoint)
    save(api, directory / "export.jsonl.gz")
    save(api, directory / "export-with-private-data.jsonl.gz", include_private_data=True)


def _keep_storage(server, release):
    dump = [binary("pg_dump"), "--no-owner", "--no-privileges", server.database.admin_url]
    schemas = ["--schema=ledger", "--schema=private", "--schema=bookkeeping"]
    text = subprocess.run([*dump, *schemas], capture_output=True, check=True).stdout
    (release / "database.sql.gz").write_bytes(gzip.compress(text, mtime=0))
    passing = shutil.ignore_patterns("locks", "*.lock")
    shutil.copytree(server.data_dir, release / "data", ignore=passing)


def _write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    (version,) = sys.argv[1:]
    pin(RELEASES / version)
