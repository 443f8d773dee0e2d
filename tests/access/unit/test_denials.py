"""A flood of denied calls makes few audit events, and every call is counted."""

import random

import pytest

from counterfoil_service.access.denials import EVENTS_PER_PERIOD, Denial, Denials
from counterfoil_service.domain.chain.audit import RecordAuditEvent


@pytest.mark.parametrize("variety", [1, 4, 5_000])
def test_a_flood_of_any_variety_makes_few_events_and_every_call_is_counted(variety):
    chance, denials, events = random.Random(variety), Denials(), []
    for number in range(20_000):
        principal = chance.choice(["anonymous", f"user{chance.randrange(variety)}"])
        host, method = f"host{chance.randrange(variety)}", f"M{chance.randrange(variety)}"
        denials.count(Denial(principal, host, method, "", "NO"), f"{host}:{number}", "no")
        if number % 7 == 0:
            events += denials.take(end_period=False)
    events += denials.take(end_period=True)
    assert len(events) <= EVENTS_PER_PERIOD
    assert sum(int(event.metadata["calls"]) for _, event in events) == 20_000
    assert all(RecordAuditEvent(event) for _, event in events)
    assert denials.take(end_period=True) == []


def test_anonymous_callers_do_not_crowd_out_an_authenticated_one():
    denials = Denials()
    for number in range(100):
        denials.count(Denial("anonymous", f"host{number}", "M", "", "NO"), "", "no")
    denials.count(Denial("till", "host", "M", "", "NO"), "host:1", "no")
    assert "till" in dict(denials.take(end_period=False))
