"""Verify must not report a failure to connect as damage."""

import ssl
from unittest import mock

import asyncpg
import pytest

from counterfoil_service.integrity.verify.verifier import (
    UNREADABLE_ERRORS,
)
from counterfoil_service.store.postgres.primary import connect_to_primary


@pytest.mark.parametrize(
    "failure",
    [
        ssl.SSLCertVerificationError("certificate verify failed"),
        asyncpg.ClientConfigurationError("root certificate file does not exist"),
        asyncpg.InsufficientPrivilegeError("permission denied for database"),
    ],
)
async def test_a_failure_to_connect_is_never_taken_for_an_unreadable_table(failure):
    with mock.patch("asyncpg.connect", side_effect=failure), pytest.raises(OSError) as caught:
        await connect_to_primary("postgresql://127.0.0.1/books")
    assert not isinstance(caught.value, UNREADABLE_ERRORS) and str(caught.value) == str(failure)
