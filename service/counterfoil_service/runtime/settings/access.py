"""The settings of TLS and authentication."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class AccessSettings:
    require_auth: bool = False
    """Refuse callers without a token or a client certificate, even on loopback."""
    tls_cert: Path | None = None
    """The server's certificate chain, as PEM. It turns TLS on."""
    tls_key: Path | None = None
    """The key of that certificate, as PEM without a passphrase."""
    tls_client_ca: Path | None = None
    """Mutual TLS: each client needs a certificate from this authority. Implies --require-auth."""
    behind_mesh: bool = False
    """Allow any address without TLS or authentication, because a service mesh provides them."""

    @property
    def authenticates(self) -> bool:
        return self.require_auth or self.tls_client_ca is not None
