"""The commands of `counterfoil-server` that manage tokens, each run as a real process."""

import json
import subprocess

import pytest

from counterfoil_service.access.denials import EVENTS_PER_PERIOD
from counterfoil_service.access.model import new_token
from counterfoil_service.rpc.permissions import PUBLIC
from tests.support.api import (
    METHODS,
    REQUIREMENTS,
    Api,
    race,
)
from tests.support.credentials import bearing, refusal_of
from tests.support.harness import BIN, environment


def administer_in(directory, line):
    command = [BIN / "counterfoil-server", *line.split()]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, env=environment())


@pytest.mark.parametrize(
    "line",
    [
        "tokens list",
        "tokens revoke ops",
        "keys rotate record",
        "accept-rollback --ledger a --reason b",
    ],
)
def test_a_command_in_the_wrong_directory_starts_no_new_installation(line, tmp_path):
    done = administer_in(tmp_path, line)
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert f"no keys in {tmp_path / '.counterfoil'}" in done.stderr


def test_a_token_that_starts_a_new_installation_says_so(tmp_path):
    done = administer_in(tmp_path, "tokens create ops --role admin")
    assert done.stdout.startswith("cft_")
    assert f"new installation in {tmp_path / '.counterfoil'}" in done.stderr


def test_tokens_work_with_an_embedded_database_and_a_flood_of_denials_is_summarised(start_server):
    server = start_server("--require-auth", embedded=True)
    made = server.administer("tokens", "create", "ops", "--role", "auditor", "--expires-in", "90d")
    (token,) = made.stdout.splitlines()
    assert bearing(token, server, "").Verify().valid
    listed = json.loads(server.administer("tokens", "list", "--json").stdout)
    assert (listed["name"], listed["roles"], listed["state"]) == ("ops", ["auditor"], "active")

    channel, names = Api(server.address, "").channel, ["GetLedger", *METHODS] * 5
    names = [name for name in names if REQUIREMENTS[name] is not PUBLIC]

    def guess(name):
        guesser = Api(None, "books", [("authorization", f"Bearer {new_token()}")], channel)
        return lambda: refusal_of(guesser, name).code

    assert set(race([guess(name) for name in names])) == {"UNAUTHENTICATED"}
    assert server.output().count("UNAUTHENTICATED") < 2 * EVENTS_PER_PERIOD
    server.restart()
    events = bearing(token, server, "").ListAuditEvents(category="access", page_size=1000).events
    created, *denials = events
    assert (created.event_type, created.metadata["name"]) == ("token_created", "ops")
    assert len(denials) <= EVENTS_PER_PERIOD
    assert sum(int(event.metadata["calls"]) for event in denials) == len(names)
    assert denials[0].peer.startswith("127.0.0.1:")
