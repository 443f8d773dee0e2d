"""Wrong clocks: one that stamps a single record, and one that whole processes run under."""

import asyncio
from datetime import timedelta
from types import SimpleNamespace

from counterfoil_service.domain.posting.posting import Draft, Line, PostTransaction
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.store.postgres.database import open_database
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.writer.group_commit import GroupCommit, Request
from tests.support import tools
from tests.support.harness import run

YEAR = timedelta(days=365)


class FakeTime:
    """Shifts the time of day, but not the monotonic clock, of each process started with `env`."""

    def __init__(self, directory):
        self._file = directory / "offset"
        self.env = {
            "LD_PRELOAD": str(tools.require("libfaketime")),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
        }
        self.set_ahead(0)

    def set_ahead(self, seconds):
        self._file.with_suffix(".new").write_text(f"{round(seconds):+}\n")
        self._file.with_suffix(".new").replace(self._file)


def post_ahead(server, ledger_name, lead=YEAR, debit="cash", credit="income"):
    """Posts 1.00 as a server would if both its clock and the database's had always been ahead."""
    draft = Draft((Line(debit, "1"), Line(credit, "-1")))
    command = PostTransaction(draft, idempotency_key=f"ahead by {lead}")
    return run(_write(server, ledger_name, command, lead))


async def _write(server, ledger_name, command, lead):
    clock = SimpleNamespace(time_to_write=lambda database_time: database_time + lead)
    request = Request([command], "test", False, asyncio.get_running_loop().create_future())
    async with open_database(server.database_url, 1) as database:
        async with database.readers.acquire() as connection:
            ledger = await find_ledger(connection, ledger_name)
        commit = GroupCommit(database, Keyring(server.data_dir / "keys").signing_key, clock)
        await commit.run(ledger, None, [request])
    (outcome,) = await request.future
    return outcome.record
