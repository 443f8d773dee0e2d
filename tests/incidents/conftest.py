"""Fixtures for the tests of the monitor."""

import pytest

from tests.support.api import Api
from tests.support.hurried import HURRIED, RESTLESS
from tests.support.receiver import Receiver


@pytest.fixture
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture
def books(start_server):
    """A ledger with one checkpointed posting, on a server that sweeps without a pause."""
    server = start_server(*RESTLESS, env=HURRIED)
    api = Api(server.address, "books").set_up()
    api.server, api.posted = server, api.post("cash", "alice", "500")
    api.GetCheckpoint()
    return api
