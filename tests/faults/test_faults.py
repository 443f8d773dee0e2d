"""Injects each fault once, into one site. `make soak` injects hundreds."""

import zlib

import pytest

from tests.faults.catalogue import FAULTS
from tests.faults.rounds import play
from tests.faults.site import open_site
from tests.support import tools

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site():
    with open_site() as site:
        yield site


@pytest.mark.parametrize("name", FAULTS)
def test_every_acknowledged_write_is_there_once_after(site, name):
    if name == "clock steps back":
        tools.require("libfaketime")
    play(site, FAULTS[name][0], zlib.crc32(name.encode()))
