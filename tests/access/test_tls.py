"""TLS, mutual TLS, and the refusal to listen beyond loopback without them."""

import ipaddress

import pytest
from cryptography import x509

from counterfoil import Client, Tls, errors
from tests.support.credentials import Authority, make_token
from tests.support.harness import ServerExited, wait_until

WORKLOAD = "spiffe://example.org/billing"


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path, "ours")


@pytest.fixture
def tls_flags(authority):
    certificate, key = authority.issue("server", x509.IPAddress(ipaddress.ip_address("127.0.0.1")))
    certificate.write_text(certificate.read_text(), "utf-8-sig", newline="\r\n")  # As on Windows.
    return ["--tls-cert", certificate, "--tls-key", key]


def failure(server, **options):
    """Returns the class of the error that a call raises, or None if it succeeds."""
    with Client(server.address, attempts=1, **options) as client:
        try:
            list(client.list_ledgers())
        except errors.CounterfoilError as error:
            return type(error)
    return None


def test_tls_with_a_token(start_server, authority, tls_flags):
    server = start_server("--require-auth", *tls_flags)
    token = make_token(server, "viewer", "reader")
    assert failure(server, token=token, tls=Tls(authority.file)) is None
    assert failure(server, tls=Tls(authority.file)) is errors.UnauthenticatedError
    assert failure(server, token=token) is errors.UnavailableError


def test_a_client_certificate_needs_both_the_authority_and_a_grant(
    start_server, authority, tls_flags, tmp_path
):
    server = start_server("--tls-client-ca", authority.file, *tls_flags)
    names = x509.DNSName("billing.example"), x509.UniformResourceIdentifier(WORKLOAD)
    ours = Tls(authority.file, *authority.issue("billing", *names))
    theirs = Tls(authority.file, *Authority(tmp_path, "theirs").issue("billing", *names))
    assert failure(server, tls=ours) is errors.UnauthenticatedError

    grant = "tokens", "grant", "billing", "--certificate", WORKLOAD, "--role", "admin"
    granted = server.administer(*grant).stdout.strip()
    with Client(server.address, tls=ours) as client:
        event = client.audit.record_event("billing", "started", idempotency_key="1").event
    assert event.principal == "billing"
    assert failure(server, tls=theirs) is errors.UnavailableError
    assert failure(server, tls=Tls(authority.file)) is errors.UnavailableError
    assert "revoke that first" in server.administer(*grant).stderr

    server.administer("tokens", "revoke", granted)
    assert wait_until(lambda: failure(server, tls=ours)) is errors.UnauthenticatedError
    assert failure(server, tls=ours, token=make_token(server, "proxied", "reader")) is None


def test_an_exposed_server_refuses_to_start_before_it_creates_any_file(start_server, tmp_path):
    with pytest.raises(ServerExited, match=r"needs authentication .* and TLS .*--behind-mesh"):
        start_server("--listen", "192.0.2.1:0", data_dir=tmp_path / "data", embedded=True)
    assert not (tmp_path / "data").exists()
