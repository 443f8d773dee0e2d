"""Fixtures for testing the clients without a server."""

import socket

import pytest


@pytest.fixture
def dead_address():
    """An address that refuses connections. The port stays bound, so that nothing else takes it."""
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{not_listening.getsockname()[1]}"
