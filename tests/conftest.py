"""Fixtures for every test. COUNTERFOIL_TEST_DATABASE_URL, a superuser's, picks another Postgres."""

import os
import secrets
import signal
from contextlib import ExitStack, closing

import pytest

from tests.support.api import Api
from tests.support.citus import Citus, has_citus
from tests.support.harness import Postgres, Server, running_postgres
from tests.support.memory_ledger import MemoryLedger
from tests.support.movable_clock import MovableClock

# A shell's background job ignores Ctrl-C, and the tests' own processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_runtest_setup(item):
    if item.path.parent.name == "unit" and "postgres" in item.fixturenames:
        pytest.fail("a test in a unit/ folder must need no database", pytrace=False)


@pytest.fixture
def ledger():
    """A ledger in memory, with the accounts of `set_up`. It must still verify after the test."""
    ledger = MemoryLedger().set_up()
    yield ledger
    ledger.verify()


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    with ExitStack() as stack:
        url = os.environ.get("COUNTERFOIL_TEST_DATABASE_URL")
        if not url:
            directory = tmp_path_factory.mktemp("postgres")
            url = stack.enter_context(running_postgres(directory)).admin_url
        yield stack.enter_context(closing(Citus(url) if has_citus(url) else Postgres(url)))


@pytest.fixture
def database(postgres):
    """A fresh migrated database."""
    database = postgres.create_database()
    yield database
    postgres.drop_database(database.name)


@pytest.fixture(scope="session")
def server(postgres, tmp_path_factory):
    """A server that many tests share: keep to your own `ledger_name`, and damage nothing."""
    with Server(tmp_path_factory.mktemp("server") / "data", postgres.create_database()) as server:
        yield server


@pytest.fixture(scope="session")
def replica(server):
    """A second process on the database and data directory of `server`."""
    with Server(server.data_dir, server.database) as replica:
        yield replica


@pytest.fixture
def ledger_name():
    return f"test-{secrets.token_hex(6)}"


@pytest.fixture
def start_server(postgres, tmp_path_factory):
    """Starts servers for one test, by default each with its own database and data directory.

    Positional arguments go to `serve`. With `embedded=True` it runs its own Postgres.
    Raises ServerExited if the server refuses to start.
    """
    with ExitStack() as stack:

        def start(*arguments, database=None, data_dir=None, embedded=False, **options):
            data_dir = data_dir or tmp_path_factory.mktemp("server") / "data"
            if database is None and not embedded and "database_url" not in options:
                database = postgres.create_database()
                stack.callback(postgres.drop_database, database.name)
            return stack.enter_context(Server(data_dir, database, *arguments, **options))

        yield start


@pytest.fixture
def api(server, ledger_name):
    """A new ledger on the shared server, with the accounts of `Api.set_up`."""
    return Api(server.address, ledger_name).set_up()


@pytest.fixture
def clock(tmp_path):
    """Give it to `start_server(clock=clock)`, and `advance` it instead of sleeping."""
    return MovableClock(tmp_path / "clock")


@pytest.fixture
def timed_api(start_server, clock):
    """Like `api`, on a server of its own that tells the time by `clock`."""
    return Api(start_server(clock=clock).address, "timed").set_up()


@pytest.fixture
def both(api, replica):
    """The same ledger through each of two server processes."""
    return [api, Api(replica.address, api.ledger)]
