"""A database that is too old or cannot be reached is refused with an explanation."""

import socket
from types import SimpleNamespace

import pytest

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.postgres.migrations import (
    SchemaError,
    check_schema,
    migrate,
)


async def test_an_old_postgres_is_refused():
    version_14 = SimpleNamespace(get_server_version=lambda: SimpleNamespace(major=14))
    with pytest.raises(SchemaError, match="Postgres 15 or newer, and this is Postgres 14"):
        await check_schema(version_14)


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@127.0.0.1:{port}/books",
        "mysql://me:hunter2@127.0.0.1:{port}/books",
        "postgresql://me:x@127.0.0.1:hunter2/books",
        "postgresql://me:x@127.0.0.1:{port}/books?hunter2",
    ],
)
async def test_a_bad_url_is_explained_without_its_password(url):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(OperatorError, match=r"Cannot connect|URL is not valid") as refusal:
            await migrate(url.format(port=not_listening.getsockname()[1]))
    assert "hunter2" not in str(refusal.value)
