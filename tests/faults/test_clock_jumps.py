"""The clocks of Postgres and of the servers jump by a year together."""

import subprocess
import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest import mock

import pytest

from tests.faults.nodes import Node
from tests.support.api import Api, refused
from tests.support.clocks import YEAR, FakeTime
from tests.support.command import Command
from tests.support.harness import Postgres, Server, wait_until
from tests.support.paying import funds, pay, state
from tests.support.probes import problems_of, wait_for_health

pytestmark = pytest.mark.slow


@pytest.fixture
def site():
    """A fake clock, and two replicas that run under it, as does their Postgres."""
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="counterfoil-")))
        directory.chmod(0o755)  # Postgres reads the clock's file, and may be another user.
        clock, node, launch = FakeTime(directory), Node(directory / "postgres"), subprocess.Popen

        def launch_under_the_clock(*arguments, env, **options):
            return launch(*arguments, env=env | clock.env, **options)

        node.start().stop_immediately()  # Creating it under libfaketime would be slow.
        stack.callback(node.stop_immediately)
        with mock.patch("subprocess.Popen", launch_under_the_clock):
            database = Postgres(node.start().url).create_database()
        servers = [Server(directory / "data", database, env=clock.env) for _ in range(2)]
        yield clock, *map(stack.enter_context, servers)


def test_a_jump_stops_writes_and_expiry_until_it_is_undone_or_accepted(site):
    clock, first, second = site
    api, other = Api(first.address, "books").set_up(), Api(second.address, "books")
    api.post("cash", "alice", "100")
    payment = pay(api, "60", ttl=timedelta(days=7))

    clock.set_ahead(YEAR.total_seconds())
    with refused("CLOCK_JUMPED", "ahead by 365 days"):
        api.post("cash", "income", "1")
    assert state(api.GetPayment(payment_id=payment.id).payment) == "INITIATED"
    assert funds(api, "alice") == ("100.00", "40.00")
    wait_for_health("NOT_SERVING", first, second)
    assert "counterfoil clock accept" in problems_of(api)
    second.restart()
    with refused("CLOCK_JUMPED"):
        other.post("cash", "income", "1")

    clock.set_ahead(0)
    for each in (api, other):
        posted = each.post("cash", "income", "1").record_time.ToDatetime(UTC)
        assert posted < datetime.now(UTC) + timedelta(minutes=1)
    wait_until(lambda: not problems_of(api) and not problems_of(other))

    clock.set_ahead(YEAR.total_seconds())
    wait_for_health("NOT_SERVING", first, second)
    command = Command(first.address)
    assert "trusted again" in command("clock", "accept", "--reason", "it looks right").stdout
    wait_for_health("SERVING", first, second)
    assert other.post("cash", "income", "1").effective_time.ToDatetime(UTC).year > posted.year
    assert funds(api, "alice") == ("100.00", "100.00")

    clock.set_ahead(0)  # The admin was wrong to accept the jump.
    wait_for_health("NOT_SERVING", first, second)
    command("clock", "accept", "--reason", "it was not right")
    corrected = command.items("clock", "correct", "--reason", "it was not right")
    assert [each["ledger"] for each in corrected] == ["_audit", "books"]
    wait_until(lambda: not problems_of(api) and not problems_of(other))
    assert other.post("cash", "income", "1").effective_time.ToDatetime(UTC).year == posted.year
    assert funds(api, "alice") == ("100.00", "40.00")
    assert (api.findings(ledger=""), api.ListIncidents(ledger="").incidents) == ([], [])
