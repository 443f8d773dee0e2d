"""A fenced lock is taken from a holder that has stalled, but not from one that is only slow."""

import asyncio

import pytest

from counterfoil_service.runtime import fenced_locks
from counterfoil_service.runtime.fenced_locks import FencedLocks, LockLost


async def test_a_holder_that_stalled_cannot_write(tmp_path, monkeypatch):
    monkeypatch.setattr(fenced_locks, "HEARTBEAT_SECONDS", 3_600)
    monkeypatch.setattr(fenced_locks, "STALL_SECONDS", 0.1)
    file = tmp_path / "file"
    async with FencedLocks(tmp_path).hold("a", wait=True) as stalled:
        stalled.write(file, b"first")
        async with FencedLocks(tmp_path).hold("a", wait=True) as successor:
            successor.write(file, b"newer")
            with pytest.raises(LockLost):
                stalled.write(file, b"stale")
    assert file.read_bytes() == b"newer"


async def test_a_holder_that_is_only_slow_keeps_its_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(fenced_locks, "HEARTBEAT_SECONDS", 0.01)
    monkeypatch.setattr(fenced_locks, "STALL_SECONDS", 0.02)
    rival = FencedLocks(tmp_path)
    async with FencedLocks(tmp_path).hold("a", wait=True) as slow:
        for _ in range(4):
            for _ in range(5):  # Each sleep allows a heartbeat, however busy the machine is.
                await asyncio.sleep(0.01)
            async with rival.hold("a", wait=False) as hold:
                assert hold is None
        slow.write(tmp_path / "file", b"done")
