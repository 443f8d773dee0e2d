"""Closing and reopening periods."""

from datetime import UTC, datetime

from tests.support import paying
from tests.support.api import day, refused


def closed(api, **fields):
    return [(period.first_date, period.last_date) for period in api.GetPeriods(**fields).closed]


def post_on(api, time):
    return api.post("cash", "income", "1", effective_time=day(time))


def test_a_closed_period_refuses_what_is_dated_inside_it_on_every_server(both):
    api, other = both
    api.SetTimeZone(time_zone="America/New_York")
    inside = post_on(other, "2025-03-15")
    api.ClosePeriod(period="2025-03")
    for time in ("2025-03-01T05:00", "2025-04-01T03:59:59.999999"):
        with refused("PERIOD_CLOSED"):
            post_on(other, time)
    with refused("PERIOD_CLOSED"):
        other.Reverse(transaction_id=inside.id, reason="wrong", effective_time=day("2025-03-16"))
    post_on(other, "2025-03-01T04:59:59.999999")
    post_on(other, "2025-04-01T04:00")
    other.Reverse(transaction_id=inside.id, reason="wrong")
    assert api.findings() == []


def test_what_a_gateway_has_paid_posts_after_a_closed_today_and_nothing_new_is_held(api):
    api.post("cash", "alice", "500")
    held, sold = paying.processing(api), paying.settled(api)
    refund = paying.refund_in(api, "PROCESSING", sold)
    approved = paying.refund_in(api, "APPROVED", paying.settled(api))
    year = datetime.now(UTC).year + 1
    api.ClosePeriod(period=f"..{year}")
    with refused("PERIOD_CLOSED"):
        paying.pay(api)
    with refused("PERIOD_CLOSED"):
        api.ProcessRefund(refund_id=approved.id)
    for step in (
        api.SettlePayment(payment_id=held.id).payment,
        api.CompleteRefund(refund_id=refund.id).refund,
        paying.dispute_in(api, "LOST", sold),
    ):
        posted = api.GetTransaction(transaction_id=step.transaction_id).transaction
        assert posted.effective_time.ToDatetime(UTC) == datetime(year + 1, 1, 1, tzinfo=UTC)
    assert paying.funds(api, "alice") == ("220.00", "220.00")
    assert api.findings() == []


def test_any_part_of_what_is_closed_reopens_with_a_reason_that_is_recorded(api):
    api.ClosePeriod(period="2025-01")
    year = api.ClosePeriod(period="..2025", idempotency_key="year").change
    with refused("INVALID_ARGUMENT", "reason is required"):
        api.ReopenPeriod(period="2025-02")
    api.ReopenPeriod(period="2025-02", reason="a late bill", actor="dana")
    assert api.ClosePeriod(period="..2025", idempotency_key="year").replayed
    assert closed(api) == [("", "2025-01-31"), ("2025-03-01", "2025-12-31")]
    assert closed(api, at_position=year.position) == [("", "2025-12-31")]
    post_on(api, "2025-02-28")
    with refused("PERIOD_CLOSED"):
        post_on(api, "2025-03-01")
    first = api.ListPeriodChanges(page_size=2)
    (last,) = api.ListPeriodChanges(page_token=first.next_page_token).changes
    assert first.changes[1] == year
    assert (last.closed, last.reason, last.actor) == (False, "a late bill", "dana")


def test_what_would_change_nothing_or_shift_a_closed_period_is_refused(api):
    api.ClosePeriod(period="2025")
    with refused("INVALID_TRANSITION", "CLOSED already"):
        api.ClosePeriod(period="2025-Q2")
    with refused("INVALID_TRANSITION", "OPEN already"):
        api.ReopenPeriod(period="2024", reason="why not")
    with refused("INVALID_ARGUMENT", "must have an end"):
        api.ClosePeriod(period="2026..")
    with refused("TIME_ZONE_IN_USE"):
        api.SetTimeZone(time_zone="Asia/Tokyo")
    with refused("INVALID_ARGUMENT", "IANA"):
        api.SetTimeZone(time_zone="Paris")
