"""The verifier confirms each finding with a second read, and limits how many callers wait."""

import asyncio
from types import SimpleNamespace
from unittest import mock

import pytest

from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.monitor.monitor import Monitor
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.verifier import (
    FULL_VERIFICATIONS,
    WAITING_VERIFICATIONS,
    CheckInconclusive,
    Verifier,
)
from counterfoil_service.store.postgres.database import Database, open_database
from counterfoil_service.store.writer.writer import Overloaded


@pytest.fixture
def verifier(server):
    database = Database(server.database.service_url, *[None] * 4)
    return Verifier(database, Keyring(server.data_dir / "keys"), None)


@pytest.mark.parametrize(("sightings", "is_damage"), [(1, False), (2, True)])
async def test_a_finding_is_announced_only_if_a_second_read_confirms_it(
    verifier, sightings, is_damage
):
    finding, announced = Finding("books", 1, Damage.ROW_EXTRA, "seen"), []
    looks = iter([[finding]] * sightings + [[]])

    async def check(connection, ledger):
        return next(looks)

    async def observe(findings):
        announced.extend(findings)

    verifier.checks, verifier.observers = [check], [observe]
    async with verifier.snapshot() as connection:
        if is_damage:
            await verifier.run_checks(connection, None)
        else:
            with pytest.raises(CheckInconclusive):
                await verifier.run_checks(connection, None)
    assert announced == [finding] * is_damage


async def test_the_callers_that_wait_for_verify_are_bounded(verifier):
    verifier.checks = [lambda connection, ledger: asyncio.Event().wait()]
    room = FULL_VERIFICATIONS + WAITING_VERIFICATIONS
    calls = [asyncio.ensure_future(anext(verifier.verify(None))) for _ in range(room + 3)]
    await asyncio.wait(calls[room:])
    assert [type(call.exception()) for call in calls if call.done()] == [Overloaded] * 3
    for call in calls:
        call.cancel()
    await asyncio.wait(calls)


async def test_a_guard_that_is_repaired_between_two_reads_is_not_reported(database):
    changed = Finding("", 0, Damage.GUARD_CHANGED, "trigger refuse_change is disabled")
    guards = SimpleNamespace(findings=mock.AsyncMock(side_effect=[[changed], []]))
    async with open_database(database.service_url, 1) as pools:
        verifier = Verifier(pools, None, None)
        verifier.observers.append(observer := mock.AsyncMock())
        core = SimpleNamespace(database=pools, verifier=verifier)
        await Monitor.check_guards(SimpleNamespace(_core=core, guards=guards))
    assert (guards.findings.await_count, observer.await_count) == (2, 0)
