"""Binds a server to its address, loads its TLS files, and refuses an unsafe combination."""

import codecs
import ipaddress
import ssl
from pathlib import Path

import grpc

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.settings import Settings

PEM_BYTES = 2**20


class Listener:
    """The API's address and TLS. Creating it checks the settings, before anything else starts."""

    def __init__(self, settings: Settings) -> None:
        self._address = settings.listen
        check_exposure(settings)
        self._tls = _tls_credentials(settings)

    def bind(self, server: grpc.aio.Server) -> str:
        """Binds the server, and returns the address with the port that was chosen."""
        return bind(server, "--listen", self._address, self._tls)


def bind(
    server: grpc.aio.Server, flag: str, address: str, tls: grpc.ServerCredentials | None = None
) -> str:
    host, _ = split_address(flag, address)
    try:
        port = server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    except RuntimeError:
        raise OperatorError(
            f"cannot listen on {address}. Is another server there? Choose another with {flag}."
        ) from None
    return f"{host}:{port}"


def check_exposure(settings: Settings) -> None:
    """Refuses to serve other machines without authentication and TLS."""
    host, _ = split_address("--listen", settings.listen)
    if settings.behind_mesh or _is_loopback(host):
        return
    needs = {
        "authentication (--require-auth or --tls-client-ca)": settings.authenticates,
        "TLS (--tls-cert and --tls-key)": settings.tls_cert is not None,
    }
    if missing := [need for need, met in needs.items() if not met]:
        raise OperatorError(
            f"{settings.listen} is not a loopback address, so it needs {' and '.join(missing)}. "
            "If a service mesh provides that, say so with --behind-mesh."
        )


def split_address(flag: str, address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise OperatorError(f"{flag} takes HOST:PORT, such as 127.0.0.1:50051, not {address!r}")
    return host, int(port)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        return host == "localhost"


def _tls_credentials(settings: Settings) -> grpc.ServerCredentials | None:
    """Loads the TLS files, or returns None if TLS is off.

    gRPC reports any bad file as a failure to bind, so the `ssl` module checks the files first.
    """
    certificate, key, authority = settings.tls_cert, settings.tls_key, settings.tls_client_ca
    if not (certificate or key or authority):
        return None
    if not (certificate and key):
        raise OperatorError("TLS needs both --tls-cert and --tls-key")
    pair = _pem("--tls-key", key), _pem("--tls-cert", certificate)
    roots = _pem("--tls-client-ca", authority) if authority else None
    trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        trial.load_cert_chain(certificate, key, password="")
    except OSError:
        raise OperatorError(
            f"{certificate} and {key} are not a certificate and its key, without a passphrase"
        ) from None
    try:
        if authority:
            trial.load_verify_locations(authority)
    except OSError:
        raise OperatorError(f"--tls-client-ca: {authority} holds no usable certificate") from None
    return grpc.ssl_server_credentials([pair], roots, require_client_auth=bool(roots))


def _pem(flag: str, path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(PEM_BYTES + 1)
    except OSError as error:
        raise OperatorError(f"{flag}: cannot read {path}: {error.strerror}") from None
    if b"-----BEGIN " not in content or len(content) > PEM_BYTES:
        raise OperatorError(f"{flag}: {path} is not a PEM file (ASCII text of at most 1 MiB)")
    return content.removeprefix(codecs.BOM_UTF8)
