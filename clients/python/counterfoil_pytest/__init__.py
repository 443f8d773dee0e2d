"""The pytest plugin, which gives a test a ledger of its own on a real, throwaway server.

pytest loads this module in every run, so it imports the rest only when a test asks for a ledger.
It is a package apart from `counterfoil`, because that name may belong to an older client, and
apart from `counterfoil_service`, because importing that changes `sys.path`.

PYTEST_DONT_REWRITE: without this word, pytest warns if the package was imported before it started.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from counterfoil_pytest.ledger import BoundLedger
    from counterfoil_pytest.server import ThrowawayServer


@pytest.fixture(scope="session")
def _counterfoil_server() -> Iterator["ThrowawayServer"]:
    from counterfoil_pytest.server import ThrowawayServer

    with ThrowawayServer() as server:
        yield server


@pytest.fixture
def counterfoil_ledger(_counterfoil_server: "ThrowawayServer") -> Iterator["BoundLedger"]:
    """A client bound to a new, empty ledger on a throwaway Counterfoil server.

    It has the methods of `counterfoil.Client`, without their `ledger` argument. For other clients,
    it has the server's `address` and the ledger's `name`. Its `client` is a plain `Client`.
    """
    from uuid import uuid4

    from counterfoil import Client
    from counterfoil_pytest.ledger import BoundLedger

    address, name = _counterfoil_server.address(), f"test-{uuid4().hex}"
    with Client(address) as client:
        client.create_ledger(name)
        yield BoundLedger(client, address, name)
