"""Which addresses and TLS files a server accepts before it listens."""

from pathlib import Path

import pytest

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.listening import Listener, check_exposure
from counterfoil_service.runtime.settings import Settings
from tests.support.credentials import Authority

FILE = Path("some.pem")


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "localhost.example", "127.1.x"])
def test_listening_beyond_loopback_needs_authentication_and_tls_or_else_a_mesh(host):
    def check(**settings):
        check_exposure(Settings(listen=f"{host}:1", **settings))

    with pytest.raises(OperatorError, match="needs TLS"):
        check(require_auth=True)
    with pytest.raises(OperatorError, match="needs authentication"):
        check(tls_cert=FILE)
    check(require_auth=True, tls_cert=FILE)
    check(tls_client_ca=FILE, tls_cert=FILE)
    check(behind_mesh=True)
    for loopback in ("127.0.0.1", "127.8.8.8", "[::1]", "localhost"):
        check_exposure(Settings(listen=f"{loopback}:1"))


def test_the_error_names_the_bad_tls_file(tmp_path):
    authority = Authority(tmp_path, "ours")
    (certificate, key), (_, other_key) = authority.issue("one"), authority.issue("two")
    (empty := tmp_path / "empty").touch()
    for files, message in [
        ({"tls_key": None}, "needs both"),
        ({"tls_key": other_key}, "are not a certificate and its key"),
        ({"tls_key": tmp_path / "absent"}, "--tls-key: cannot read"),
        ({"tls_cert": empty}, "--tls-cert: .* is not a PEM file"),
        ({"tls_client_ca": key}, "holds no usable certificate"),
    ]:
        with pytest.raises(OperatorError, match=message):
            Listener(Settings(**{"tls_cert": certificate, "tls_key": key} | files))
