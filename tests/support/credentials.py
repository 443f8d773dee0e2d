"""Tokens and certificates for tests."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from counterfoil_service.access.model import Role, new_token, token_digest
from counterfoil_service.commands.tokens import Rights, grant_credential
from counterfoil_service.runtime.settings import Storage
from tests.support.api import METHODS, Api, Refused
from tests.support.harness import run


def make_token(server, name, *roles, **rights):
    """Creates a token as `tokens create` does, but in this process, which is quicker."""
    token, storage = (
        new_token(),
        Storage(data_dir=server.data_dir, database_url=server.database_url),
    )
    rights = Rights(role=[Role(role) for role in roles], **rights)
    run(grant_credential(storage, name, rights, token_digest(token)))
    return token


def bearing(token, server, ledger):
    return Api(server.address, ledger, [("authorization", f"Bearer {token}")])


def refusal_of(api, method, **fields):
    """Calls an RPC, and returns its refusal, or None if it succeeds."""
    try:
        reply = api.call(METHODS[method], **fields)
        if METHODS[method].server_streaming:
            next(reply)
    except Refused as refusal:
        return refusal
    return None


class Authority:
    """A certificate authority whose files go in a directory."""

    def __init__(self, directory, name):
        self._directory, self._name = directory, name
        self._key = ec.generate_private_key(ec.SECP256R1())
        signs_certificates = x509.KeyUsage(*[False] * 5, True, *[False] * 3)
        self.file, _ = self._sign(
            name, self._key, x509.BasicConstraints(True, None), signs_certificates
        )

    def issue(self, name, *alternative_names):
        """Returns the paths of a new certificate and of its key."""
        names = x509.SubjectAlternativeName(alternative_names or [x509.DNSName(name)])
        return self._sign(name, ec.generate_private_key(ec.SECP256R1()), names)

    def _sign(self, name, key, *extensions):
        """Adds every extension that Python's strict check of a chain requires, from 3.13 on."""
        now, day, pem = datetime.now(UTC), timedelta(days=1), serialization.Encoding.PEM
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (self._name, name))
        builder = x509.CertificateBuilder(
            issuer, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        for extension in (
            *extensions,
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ):
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        certificate = builder.sign(self._key, hashes.SHA256())
        paths = [self._directory / f"{self._name}-{name}.{kind}" for kind in ("crt", "key")]
        paths[0].write_bytes(certificate.public_bytes(pem))
        paths[1].write_bytes(
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        )
        return paths
