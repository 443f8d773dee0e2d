"""The audit log."""

from tests.soak.work import operation


@operation()
def record_an_event(api):
    actor = api.new_name()
    event = api.RecordAuditEvent(
        category="billing", event_type="plan_changed", message=api.text(), actor=actor
    ).event
    assert list(api.ListAuditEvents(actor=actor).events) == [event]
