"""Verifying ledgers, whole or in part. Each is read in one Postgres snapshot while writes go on."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, aclosing

import asyncpg
import structlog

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.records import Event, Record, RecordKey, position_of
from counterfoil_service.domain.chain.registry import open_record
from counterfoil_service.domain.posting.transactions import as_transaction
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify.findings import MAX_FINDINGS, Damage, Finding, Report
from counterfoil_service.integrity.verify.key_list import KeyList
from counterfoil_service.integrity.verify.replay import Stretch, check_stretch
from counterfoil_service.integrity.verify.workers import WORKERS, Workers
from counterfoil_service.pdf.work_limit import WorkLimiter
from counterfoil_service.store.postgres.database import (
    Connection,
    Database,
    connect,
    read_amounts_as_integers,
)
from counterfoil_service.store.postgres.snapshots import (
    export_snapshot,
    pooled_snapshot,
    snapshot_on,
    unpooled_snapshot,
)
from counterfoil_service.store.queries.ledgers import list_ledgers
from counterfoil_service.store.queries.private_data import read_remains
from counterfoil_service.store.queries.records import head_position, read_row
from counterfoil_service.store.queries.strays import (
    orphan_rows,
    repeated_keys,
    rows_outside_chain,
)
from counterfoil_service.store.writer.writer import Overloaded

STRETCH_RECORDS = 10_000
INLINE_RECORDS = 200
"""Up to this many records are checked on the event loop, which is quicker than using a worker."""
FULL_VERIFICATIONS = 2
"""How many full verifications run at once. Each holds a database connection."""
WAITING_VERIFICATIONS = 64
RECHECKED_POSITIONS = 20
"""How many findings are replayed to confirm damage. One that is found again is enough."""

UNREADABLE_ERRORS = (asyncpg.SyntaxOrAccessError, asyncpg.DataError, OverflowError, ValueError)
"""The errors that a missing table, or a value that the server never writes, can raise."""

Check = Callable[[Connection, Ledger | None], Awaitable[list[Finding]]]
"""An extra check, besides the replay. It checks one ledger or, given None, the set of ledgers."""
Recheck = Callable[[Connection], Awaitable[list[Finding]]]
"""Repeats a check on the given connection, and returns what it finds."""

log = structlog.get_logger()


class CheckInconclusive(Refusal):
    """A check found damage that a second read did not, because the database was changing. Retry."""

    code = "UNAVAILABLE"


class Verifier:
    """Runs checks, each of which ends as sound, as damaged, or in an error if it could not check.

    A finding counts as damage only if the ledger is still damaged in a new Postgres snapshot. Only
    then are the observers told of it.
    """

    def __init__(self, database: Database, keyring: Keyring, workers: Workers) -> None:
        self.checks: list[Check] = [_check_beyond_the_chain]
        self.observers: list[Callable[[list[Finding]], Awaitable[None]]] = []
        """Each observer is told of all confirmed damage, whoever asked for the check."""
        self._database = database
        self._keyring = keyring
        self._workers = workers
        self._limiter = WorkLimiter(
            FULL_VERIFICATIONS, WAITING_VERIFICATIONS, Overloaded, "too many callers wait to verify"
        )

    async def verify(
        self, ledger: Ledger | None, expected: tuple[int, bytes] | None = None
    ) -> AsyncGenerator[Report]:
        """Verifies one ledger, or all. Yields the report as it grows; the last is the result."""
        async with self._limiter.take(), connect(self._database.url) as connection:
            for is_retry in (False, True):
                report = Report()
                try:
                    reports = self._verify(connection, ledger, expected, report)
                    async with aclosing(reports) as progress:
                        async for _ in progress:
                            yield report
                    break
                except UNREADABLE_ERRORS as error:
                    if is_retry:
                        report.add([unreadable_finding(ledger, error)])
                except Exception:  # A check that fails must not hide the damage found so far.
                    await self.announce(report.findings)
                    raise
        await self.announce(report.findings)
        yield report

    async def verify_stretch(self, connection: Connection, stretch: Stretch) -> Report:
        """Verifies some records and their rows, in the caller's Postgres snapshot."""
        report = Report(records_total=stretch.through - stretch.after)
        async for _ in self._replay(connection, stretch, report):
            pass
        await self.announce(report.findings)
        return report

    async def run_checks(self, connection: Connection, ledger: Ledger | None) -> list[Finding]:
        """Runs the extra checks, without the replay, in the caller's Postgres snapshot."""
        findings = await self._run_checks(connection, ledger)
        await self.announce(findings)
        return findings

    async def confirm_and_announce(self, findings: list[Finding], recheck: Recheck) -> None:
        """Announces the findings of the caller's own check, if `recheck` confirms them."""
        await self.announce(await self._confirmed(findings, recheck))

    async def replay_and_announce(self, ledger: Ledger, findings: list[Finding]) -> None:
        """Announces findings about records or their rows, if replaying those records fails too."""
        await self.announce(await self._confirmed_by_replay(ledger, findings))

    async def announce(self, findings: list[Finding]) -> None:
        """Tells the observers of findings. The findings must have been confirmed already."""
        if findings:
            for observer in self.observers:
                await observer(findings)

    async def replay_records(
        self, connection: Connection, ledger: Ledger, positions: Iterable[int]
    ) -> list[Finding]:
        """Verifies the record at each of these positions on its own, and returns the findings."""
        head, findings = max(await head_position(connection, ledger), 1), []
        self._keyring.try_reload()
        for position in sorted({each for each in positions if 1 <= each <= head}):
            stretch = Stretch(ledger, position - 1, position)
            findings += (
                await check_stretch(connection, stretch, self._keyring.record_keys)
            ).findings
        if any(finding.damage is Damage.UNKNOWN_KEY for finding in findings):
            await KeyList(self._keyring, connection).raise_if_key_missing()
        return findings

    async def verify_transaction(self, ledger: Ledger, id: str) -> Report:
        """Verifies a transaction's record, rows and private data, and its links to both sides."""
        position = position_of(id)
        async with pooled_snapshot(self._database.readers) as connection:
            head = await head_position(connection, ledger)
            if not 1 <= position <= head:
                as_transaction(None, id)  # This raises the refusal for an unknown transaction.
            report = await self.verify_stretch(connection, Stretch(ledger, position - 1, position))
            row = await read_row(connection, ledger, position)
            # A damaged record's id cannot be trusted, so only a sound one is compared with `id`.
            if row and not report.findings:
                record = as_transaction(open_record(row), id)
                report.add(await self._verify_erasure(connection, ledger, record))
            before = await read_row(connection, ledger, position - 1)
            after = await read_row(connection, ledger, position + 1)
        links = {
            "the record before it is missing": position > 1 and not before,
            "the record after it is missing": position < head and not after,
            "the record after it does not follow it": row
            and after
            and after.previous_hash != row.hash,
        }
        broken = [problem for problem, found in links.items() if found]
        report.add([Finding(ledger.name, position, Damage.LINK_BROKEN, each) for each in broken])
        return report

    def snapshot(self) -> AbstractAsyncContextManager[Connection]:
        """Opens a Postgres snapshot outside the pools, to be held as long as verifying takes."""
        return unpooled_snapshot(self._database.url)

    async def _verify(
        self,
        connection: Connection,
        ledger: Ledger | None,
        expected: tuple[int, bytes] | None,
        report: Report,
    ) -> AsyncGenerator[None]:
        for each, head in await self._ledgers_to_verify(connection, ledger, report):
            # Each ledger gets a new Postgres snapshot. On Citus, one from before a shard moved to a
            # node would show that shard as empty there.
            async with snapshot_on(connection) as snapshot:
                if expected and ledger:
                    report.add(await _check_expected(snapshot, ledger, *expected))
                report.add(await self._run_checks(snapshot, each))
                current_head = await head_position(snapshot, each)
                report.records_total += current_head - head
                whole = Stretch(each, 0, max(current_head, 1))
                async with aclosing(self._replay(snapshot, whole, report)) as progress:
                    async for _ in progress:
                        yield

    async def _verify_erasure(
        self, connection: Connection, ledger: Ledger, record: Record[Event]
    ) -> list[Finding]:
        """Verifies the record that is said to have erased this one's private data, if any."""
        remains = (await read_remains(connection, ledger, [record])).get(record.position)
        if not (remains and remains.erasure):
            return []
        stretch = Stretch(ledger, remains.erasure.position - 1, remains.erasure.position)
        return (await self.verify_stretch(connection, stretch)).findings

    async def _run_checks(self, connection: Connection, ledger: Ledger | None) -> list[Finding]:
        async def run_all(connection: Connection) -> list[Finding]:
            return [each for check in self.checks for each in await check(connection, ledger)]

        return await self._confirmed(await run_all(connection), run_all)

    async def _confirmed_by_replay(self, ledger: Ledger, findings: list[Finding]) -> list[Finding]:
        positions = [finding.position for finding in findings[:RECHECKED_POSITIONS]]
        return await self._confirmed(
            findings, lambda connection: self.replay_records(connection, ledger, positions)
        )

    async def _confirmed(self, findings: list[Finding], recheck: Recheck) -> list[Finding]:
        """Returns the findings of each ledger in which a new Postgres snapshot also shows damage.

        Raises `CheckInconclusive` if there were findings and none is confirmed.
        """
        if not findings:
            return []
        async with self.snapshot() as connection:
            damaged = {finding.ledger for finding in await recheck(connection)}
        if confirmed := [finding for finding in findings if finding.ledger in damaged]:
            return confirmed
        log.warning("a finding was not seen again", finding=findings[0])
        raise CheckInconclusive("a check found something that a second read did not; retry")

    async def _ledgers_to_verify(
        self, connection: Connection, ledger: Ledger | None, report: Report
    ) -> list[tuple[Ledger, int]]:
        """Returns the ledgers to verify and their heads. Given None, it also checks the set."""
        async with snapshot_on(connection) as snapshot:
            ledgers = [ledger] if ledger else await list_ledgers(snapshot)
            heads = [(each, await head_position(snapshot, each)) for each in ledgers]
            report.records_total = sum(head for _, head in heads)
            if ledger is None:
                report.add(await self._run_checks(snapshot, None))
        return heads

    async def _replay(
        self, connection: Connection, whole: Stretch, report: Report
    ) -> AsyncGenerator[None]:
        """Replays a range of records into the report, and yields after each stretch."""
        self._keyring.try_reload()  # Another replica may have begun to use a new key.
        keys = self._keyring.record_keys
        if whole.through - whole.after <= INLINE_RECORDS:
            await self._include(report, whole.ledger, await check_stretch(connection, whole, keys))
            yield
            return
        snapshot = await export_snapshot(connection)
        running: deque[asyncio.Task[Report]] = deque()
        after = whole.after
        try:
            while (running or after < whole.through) and not report.truncated:
                while after < whole.through and len(running) <= WORKERS:
                    stretch = await _next_stretch(connection, whole, after)
                    work = self._workers.run(
                        _check_in_snapshot, self._database.url, snapshot, stretch, keys
                    )
                    running.append(asyncio.create_task(work))
                    after = stretch.through
                await self._include(report, whole.ledger, await running.popleft())
                yield
        finally:
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)

    async def _include(self, report: Report, ledger: Ledger, part: Report) -> None:
        part.findings = await self._confirmed_by_replay(ledger, part.findings)
        report.include(part)


def unreadable_finding(ledger: Ledger | None, error: Exception) -> Finding:
    return Finding(ledger.name if ledger else "", 0, Damage.SCHEMA_CHANGED, str(error)[:400])


async def _next_stretch(connection: Connection, whole: Stretch, after: int) -> Stretch:
    """Returns the next stretch for a worker.

    It counts stored records, not positions, so a forged high position cannot make Verify endless.
    """
    end = await connection.fetchval(
        "SELECT position FROM ledger.records WHERE ledger_id = $1 AND position > $2 "
        f"ORDER BY position OFFSET {STRETCH_RECORDS - 1} LIMIT 1",
        whole.ledger.id,
        after,
    )
    return Stretch(whole.ledger, after, min(end or whole.through, whole.through))


async def _check_in_snapshot(
    url: str, snapshot: str, stretch: Stretch, keys: Mapping[str, RecordKey]
) -> Report:
    """Runs in a worker process, in the Postgres snapshot that the verifier exported."""
    async with connect(url) as connection:
        await read_amounts_as_integers(connection)
        async with snapshot_on(connection, snapshot) as shared:
            return await check_stretch(shared, stretch, keys)


async def _check_expected(
    connection: Connection, ledger: Ledger, position: int, hash: bytes
) -> list[Finding]:
    row = await read_row(connection, ledger, position)
    if row and row.hash == hash:
        return []
    message = f"its hash is {row.hash.hex():.64}" if row else "the chain has no such record"
    return [Finding(ledger.name, position, Damage.EXPECTED_MISMATCH, message)]


async def _check_beyond_the_chain(connection: Connection, ledger: Ledger | None) -> list[Finding]:
    """Finds what a replay cannot: rows outside every chain, and repeated idempotency keys."""
    if ledger is None:
        return [
            Finding(f"#{id}", position, Damage.ROW_EXTRA, f"{name}: no ledger has id {id}")
            for name, id, position in await orphan_rows(connection)
        ]
    strays = await rows_outside_chain(connection, ledger)
    repeats = await repeated_keys(connection, ledger, MAX_FINDINGS)
    return [
        Finding(ledger.name, position, Damage.ROW_EXTRA, f"{name}: no record is at this position")
        for name, position in strays
    ] + [
        Finding(ledger.name, position, Damage.RULE_BROKEN, "an earlier record has the same key")
        for position in repeats
    ]
