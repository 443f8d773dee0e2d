"""Closing and reopening periods, through the RPCs and the `counterfoil` command."""

from tests.support.api import day, refused
from tests.support.command import Command


def closed(api, **fields):
    return [(period.first_date, period.last_date) for period in api.GetPeriods(**fields).closed]


def post_on(api, time):
    return api.post("cash", "income", "1", effective_time=day(time))


def test_a_period_closes_in_the_ledgers_time_zone_and_on_every_server(both):
    api, other = both
    api.SetTimeZone(time_zone="America/New_York")
    inside = post_on(other, "2025-03-15")
    api.ClosePeriod(period="2025-03")
    with refused("PERIOD_CLOSED"):
        post_on(other, "2025-04-01T03:59:59.999999")
    with refused("PERIOD_CLOSED"):
        other.Reverse(transaction_id=inside.id, reason="wrong", effective_time=day("2025-03-16"))
    post_on(other, "2025-04-01T04:00")
    assert api.findings() == []


def test_closed_periods_and_the_changes_to_them_can_be_read_back(api):
    api.ClosePeriod(period="2025-01")
    year = api.ClosePeriod(period="..2025", idempotency_key="year").change
    api.ReopenPeriod(period="2025-02", reason="a late bill", actor="dana")
    assert api.ClosePeriod(period="..2025", idempotency_key="year").replayed
    assert closed(api) == [("", "2025-01-31"), ("2025-03-01", "2025-12-31")]
    assert closed(api, at_position=year.position) == [("", "2025-12-31")]
    first = api.ListPeriodChanges(page_size=2)
    (last,) = api.ListPeriodChanges(page_token=first.next_page_token).changes
    assert first.changes[1] == year
    assert (last.closed, last.reason, last.actor) == (False, "a late bill", "dana")


def test_an_invalid_period_or_time_zone_is_refused(api):
    with refused("INVALID_ARGUMENT", "must have an end"):
        api.ClosePeriod(period="2026..")
    with refused("INVALID_ARGUMENT", "IANA"):
        api.SetTimeZone(time_zone="Paris")


def test_the_command_closes_reopens_and_lists_periods(api):
    run = Command(api.address, api.ledger)
    run("periods", "set-time-zone", "asia/tokyo")
    assert "2025-01-01 to 2025-03-31 (Asia/Tokyo)" in run("periods", "close", "2025-Q1").stdout
    run("periods", "reopen", "2025-03", "--reason", "a late bill")
    assert run("periods", "list").stdout.splitlines()[1] == "Closed: 2025-01-01 to 2025-02-28"
    assert "a late bill" in run("periods", "history").stdout


def test_the_command_reads_a_time_without_a_zone_in_the_ledgers_time_zone(server, api):
    command = Command(server.address, api.ledger)
    api.SetTimeZone(time_zone="America/New_York")
    post = "post", "--debit=cash=1", "--credit=income=1", "--effective-time"
    for given in ("2026-02-01", "2026-02-01T22:30", "2026-02-01T00:00Z"):
        command(*post, given)
    assert [each["effective_time"] for each in command.items("entries", "cash")] == [
        "2026-02-01T05:00:00Z",
        "2026-02-02T03:30:00Z",
        "2026-02-01T00:00:00Z",
    ]
    for as_of, posted in (("2026-01-31", "1.00"), ("2026-02-01", "3.00")):
        assert command.json("balance", "cash", "--as-of", as_of)["posted"] == posted
    command("balance", "cash", "--as-of", "9999-12-31", code=2)
