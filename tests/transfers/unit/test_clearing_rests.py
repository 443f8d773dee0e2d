"""How the check of the clearing accounts limits its own cost."""

import asyncio

from counterfoil_service.features.transfers import clearing_check


async def test_a_slow_round_ends_at_once_and_the_next_rounds_are_skipped(monkeypatch):
    now, starts = 0, []

    async def check(core):
        nonlocal now
        starts.append(now)
        now += 2

    monkeypatch.setattr(clearing_check, "monotonic", lambda: now)
    monkeypatch.setattr(clearing_check, "_check_clearing_accounts", check)
    job = clearing_check.ClearingCheck(None)
    rested = 2 + 2 * clearing_check.REST_FACTOR
    for time in 0, 3, rested - 1, rested:
        now = time
        await asyncio.wait_for(job.round(), 1)
    assert starts == [0, rested]
