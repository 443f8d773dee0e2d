"""A server that requires credentials, shared by the tests of this folder."""

import pytest

from tests.support.credentials import bearing, make_token
from tests.support.harness import Server


@pytest.fixture(scope="package")
def guarded(postgres, tmp_path_factory):
    data_dir = tmp_path_factory.mktemp("guarded") / "data"
    with Server(data_dir, postgres.create_database(), "--require-auth") as server:
        server.admin_token = make_token(server, "root", "admin")
        yield server


@pytest.fixture
def admin(guarded, ledger_name):
    """A new ledger on that server, called with an admin's token."""
    return bearing(guarded.admin_token, guarded, ledger_name).set_up()
