"""Fixtures that connect the Python clients to the shared server, through a relay."""

import pytest

from counterfoil import AsyncClient, Client
from tests.support.either_client import EitherClient
from tests.support.relay import Relay


@pytest.fixture
def relay(server):
    with Relay(server.address) as relay:
        yield relay


@pytest.fixture(params=[Client, AsyncClient])
async def client(request, relay, api):
    """A test that takes this runs once with each of the two clients."""
    client = EitherClient(request.param(relay.address))
    await client.get_ledger(api.ledger)
    yield client
    await client.close()


@pytest.fixture
async def async_client(relay, api):
    async with AsyncClient(relay.address) as client:
        await client.get_ledger(api.ledger)
        yield client
