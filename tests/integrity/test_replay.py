"""Replay forgets rows when they take too much memory, and loads them again."""

from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify import replay
from counterfoil_service.store.postgres.database import connect
from counterfoil_service.store.queries.ledgers import find_ledger


async def test_a_sound_ledger_is_sound_with_no_row_kept_between_pages(server, api, monkeypatch):
    for _ in range(5):
        api.post("cash", "alice", "2")
        api.post("alice", "bob", "1")
    monkeypatch.setattr(replay, "PAGE_RECORDS", 3)
    monkeypatch.setattr(replay, "CACHED_BYTES", 0)
    keys, head = Keyring(server.data_dir / "keys").record_keys, api.head().position
    async with connect(server.database.service_url) as connection:
        check = replay.Replay(connection, await find_ledger(connection, api.ledger), keys)
        await check.check(0, head)
    assert (check.findings, check.records_checked) == ([], head)
    assert check._book.newest.size_bytes() == 0
