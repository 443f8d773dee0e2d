"""Fixtures for the tests of checkpoints and rollbacks."""

import pytest

from tests.support.audited_site import Site


@pytest.fixture
def site(start_server, tmp_path):
    return Site(start_server(), tmp_path)
