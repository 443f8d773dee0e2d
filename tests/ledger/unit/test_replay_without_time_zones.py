"""Replaying records does not depend on the machine's time zone database."""

from counterfoil_service.domain.accounts import dates
from counterfoil_service.domain.accounts.periods import ChangePeriod, SetTimeZone
from tests.support.memory_ledger import MemoryLedger


def test_a_replay_needs_no_time_zone_database(monkeypatch):
    ledger = MemoryLedger()
    ledger.write(SetTimeZone, "Asia/Tokyo")
    ledger.write(ChangePeriod, closed=True, period=dates.parse_period("2023"))
    monkeypatch.delattr(dates, "_zone")
    monkeypatch.delattr(dates, "_zone_names")
    ledger.verify()
