"""The rules for an audit event that another service reports."""

import pytest

from counterfoil_service.domain.chain.audit import AuditEvent, ReportEvent
from tests.support.memory_ledger import refused

EVENT = {"category": "billing", "event_type": "plan_changed"}


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"category": "access"}, "INVALID_ARGUMENT"),
        ({"category": "access "}, "INVALID_ARGUMENT"),
        ({"category": "\N{CYRILLIC SMALL LETTER A}ccess"}, "INVALID_ARGUMENT"),
        ({"event_type": ""}, "INVALID_ARGUMENT"),
        ({"message": "\0"}, "INVALID_ARGUMENT"),
        ({"amount": "1"}, "INVALID_ARGUMENT"),
        ({"amount": "1e3", "currency": "EUR"}, "INVALID_AMOUNT"),
    ],
)
def test_a_bad_event_is_refused(ledger, changes, reason):
    with refused(reason):
        ledger.write(ReportEvent, AuditEvent(**EVENT | changes))


def test_a_reported_event_is_marked_as_external(ledger):
    assert ledger.write(ReportEvent, AuditEvent(**EVENT)).event.external
