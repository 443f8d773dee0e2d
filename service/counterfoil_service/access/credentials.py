"""The server's in-memory copy of the credentials, read from signed records on the audit chain.

Someone who can write to the database can hide a record, but cannot sign a new one. Each revocation
is also kept as an empty file in the data directory, so hiding its record does not bring the
credential back.
"""

import asyncio
import time
from contextlib import suppress
from typing import Literal

import asyncpg
import structlog

from counterfoil_service.access.model import ID_PREFIX, CredentialGranted, CredentialRevoked
from counterfoil_service.access.queries import credential_records
from counterfoil_service.domain.chain.audit import AUDIT_CHAIN
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Event, Record
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.key_list import check_seal_with_keyring
from counterfoil_service.runtime.files import write_durably
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.queries.records import read_row

READ_INTERVAL_SECONDS = 0.1
"""The least time between two reads of the database, however many unknown tokens arrive."""
READ_TIMEOUT_SECONDS = 5
STALE_SECONDS = 5
"""A copy older than this may lack a revocation, so no caller is authenticated against it."""
RESCAN_SECONDS = 60
"""How often a read starts again from the first record, to pick up one that has been repaired."""
PAGE_RECORDS = 1_000

log = structlog.get_logger()


class Credential:
    """A granted token or client certificate, with the id, position and time of its record."""

    def __init__(self, record: Record[Event], grant: CredentialGranted) -> None:
        self.id = record.id(ID_PREFIX)
        self.position = record.position
        self.create_time = record.time
        self.grant = grant


class Credentials:
    """Holds every credential that the operator has granted. Callers cannot make it grow."""

    def __init__(self, core: Core) -> None:
        self.by_id: dict[str, Credential] = {}
        self.by_digest: dict[str, Credential] = {}
        self._revoked: set[str] = set()
        self._core = core
        self._revoked_directory = core.data_dir / "revoked"
        self._chain: Ledger | None = None
        self._positions_by_hash: dict[bytes, int] = {}
        self._position = 0
        self._fresh_until = self._next_rescan_time = self._next_read_time = 0.0
        self._read_lock = asyncio.Lock()
        self._queued_read: asyncio.Task[Exception | None] | None = None

    @property
    def is_fresh(self) -> bool:
        """Whether the last successful read is recent enough to authenticate callers against."""
        return time.monotonic() < self._fresh_until

    def state(self, credential: Credential) -> Literal["active", "expired", "revoked"]:
        if credential.id in self._revoked:
            return "revoked"
        expiry = credential.grant.expire_time
        return "expired" if expiry and expiry <= self._core.clock.now() else "active"

    def mark_revoked(self, credential_id: str) -> None:
        """Revokes a credential for every server on this data directory, without the audit chain."""
        if credential_id not in self._revoked:
            self._revoked.add(credential_id)
            self._revoked_directory.mkdir(mode=0o700, exist_ok=True)
            write_durably(self._revoked_directory / credential_id, b"")

    async def catch_up(self) -> None:
        """Loads every grant and revocation that was committed before this call.

        Concurrent callers share one read of the database.
        """
        if self._queued_read is None:
            self._queued_read = asyncio.create_task(self._read_when_allowed())
        if error := await asyncio.shield(self._queued_read):
            raise error.with_traceback(None)

    async def close(self) -> None:
        """Cancels the queued read and waits for the running one. Call it before the pools close."""
        if self._queued_read:
            self._queued_read.cancel()
        async with self._read_lock:
            pass

    async def _read_when_allowed(self) -> Exception | None:
        """Reads once the previous read has ended and the least interval has passed.

        It returns its error instead of raising it, because every caller may have stopped waiting,
        and asyncio would then log the error as never retrieved.
        """
        async with self._read_lock:
            await asyncio.sleep(self._next_read_time - time.monotonic())
            self._queued_read, started = None, time.monotonic()
            self._next_read_time = started + READ_INTERVAL_SECONDS
            try:
                # If a table or column was dropped, no new revocation can be written to it, and an
                # admin must still be able to get in.
                with suppress(asyncpg.UndefinedTableError, asyncpg.UndefinedColumnError):
                    self._read_revocation_files()
                    await self._read_chain()
            except Exception as error:
                return error
            self._fresh_until = started + STALE_SECONDS
            return None

    def _read_revocation_files(self) -> None:
        with suppress(FileNotFoundError):
            self._revoked.update(path.name for path in self._revoked_directory.iterdir())

    async def _read_chain(self) -> None:
        if time.monotonic() >= self._next_rescan_time:
            self._position, self._next_rescan_time = 0, time.monotonic() + RESCAN_SECONDS
        after: int | None = self._position
        while after is not None:
            async with asyncio.timeout(READ_TIMEOUT_SECONDS):
                after = await self._read_page(after)

    async def _read_page(self, after: int) -> int | None:
        """Loads one page of records. Returns the position to continue after, or None at the end.

        It uses the pool of the health probes, so that busy readers cannot delay a revocation.
        """
        async with self._core.database.probes.acquire() as connection:
            chain = self._chain = self._chain or await find_ledger(connection, AUDIT_CHAIN)
            if chain is None:
                return None
            found = await credential_records(connection, chain, after, PAGE_RECORDS)
            for position, hash in found:
                if hash not in self._positions_by_hash and (
                    record := await self._valid_record(connection, chain, position)
                ):
                    self._load_record(record)
                # Move on only to a signed position. A forged high one would otherwise make later
                # reads skip the records below it.
                if hash in self._positions_by_hash:
                    self._position = max(self._position, self._positions_by_hash[hash])
        return found[-1][0] if len(found) == PAGE_RECORDS else None

    async def _valid_record(
        self, connection: Connection, chain: Ledger, position: int
    ) -> Record[Event] | None:
        """Returns the record at a position if its hashes and signature are valid, or else None.

        The links to other records are not checked, so damage elsewhere on the audit chain locks
        nobody out.
        """
        # A stored value that the server never writes can raise these.
        with suppress(ValueError, TypeError, OverflowError):
            if row := await read_row(connection, chain, position):
                record, faults = await check_seal_with_keyring(
                    self._core.keyring, connection, chain, row
                )
                return None if faults else record
        return None

    def _load_record(self, record: Record[Event]) -> None:
        self._positions_by_hash[record.hash] = record.position
        match event := record.event:
            case CredentialGranted():
                credential = Credential(record, event)
                self.by_id[credential.id] = credential
                known = self.by_digest.get(event.digest)
                if known is None or known.position <= credential.position:
                    self.by_digest[event.digest] = credential
            case CredentialRevoked():
                try:
                    self.mark_revoked(event.credential_id)
                except OSError as error:
                    log.error("revocation not kept in the data directory", error=str(error))
