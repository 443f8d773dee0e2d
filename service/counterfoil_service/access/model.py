"""Credentials: tokens and client certificates, granted and revoked on the audit chain."""

import re
import secrets
from datetime import datetime, timedelta
from enum import StrEnum
from hashlib import sha256
from typing import Self

from msgspec.structs import replace

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.audit import ANONYMOUS, SERVER, AuditEvent
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.ledgers import check_ledger_name
from counterfoil_service.domain.chain.records import Event, Record, Row

ID_PREFIX = "cred"
TOKEN_PREFIX = "cft_"
TOKEN = re.compile(TOKEN_PREFIX + "[0-9a-f]{64}")
LEDGERS_PER_CREDENTIAL = 100

_PRINCIPAL = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}")


class CertificateAlreadyGranted(Refusal):
    """The certificate identity has a grant already. Revoke that one first."""

    code = "ALREADY_EXISTS"


class Role(StrEnum):
    READER = "reader"
    POSTER = "poster"
    APPROVER = "approver"
    OVERRIDER = "overrider"
    AUDITOR = "auditor"
    PRIVATE_READER = "private_reader"
    ERASER = "eraser"
    ADMIN = "admin"


class CredentialRow(Row, frozen=True):
    """An index of the records that grant and revoke credentials.

    The row is not signed, so a caller's rights are read only from the record.
    """

    table = "credentials"
    key = "digest"

    digest: str
    credential_id: str
    revoked: bool


class CredentialGranted(Event, frozen=True, tag="credential_granted"):
    name: str
    """The principal. One may have several credentials, for example while replacing a token."""
    digest: str
    """The hash of the token or of the certificate's identity. A token itself is never stored."""
    roles: tuple[Role, ...]
    ledgers: tuple[str, ...] | None
    """The ledgers that the credential is limited to, or None for all ledgers."""
    acts_for_people: bool = False
    expire_time: datetime | None = None
    certificate: str = ""
    """The identity that a client certificate must show. Empty for a token."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if (row := book.get(CredentialRow, self.digest)) and not row.revoked:
            raise CertificateAlreadyGranted(
                f"{quoted(self.certificate)} is granted by {row.credential_id}; revoke that first"
            )
        book.put(CredentialRow(record.position, self.digest, record.id(ID_PREFIX), revoked=False))
        self.as_audit_event().put_row(book, record)

    def as_audit_event(self) -> AuditEvent:
        roles, ledgers = ", ".join(self.roles), ", ".join(self.ledgers or ["all ledgers"])
        details = {
            "name": self.name,
            "roles": roles,
            "ledgers": ledgers,
            "acts_for_people": "true" if self.acts_for_people else "",
            "expire_time": self.expire_time.isoformat() if self.expire_time else "",
            "certificate": self.certificate,
        }
        return AuditEvent(
            "access",
            "certificate_granted" if self.certificate else "token_created",
            f"{self.name} is {roles} of {ledgers}",
            metadata={key: value for key, value in details.items() if value},
        )


class CredentialRevoked(Event, frozen=True, tag="credential_revoked"):
    credential_id: str
    name: str
    digest: str
    certificate: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        row = book.get(CredentialRow, self.digest)
        if row is None or row.revoked or row.credential_id != self.credential_id:
            raise BrokenRecord(f"{self.credential_id} is not a credential in force")
        book.put(CredentialRow(record.position, self.digest, self.credential_id, revoked=True))
        self.as_audit_event().put_row(book, record)

    def as_audit_event(self) -> AuditEvent:
        return AuditEvent(
            "access",
            "certificate_revoked" if self.certificate else "token_revoked",
            f"{self.credential_id} of {self.name} is revoked",
            metadata={"name": self.name, "credential_id": self.credential_id},
        )


class GrantCredential(Command, frozen=True, tag="grant_credential"):
    # Only an admin can resolve an incident, so it must be possible to create one meanwhile.
    allowed_during_incident = True

    grant: CredentialGranted
    lifetime: timedelta | None = None

    def validate(self) -> None:
        grant = self.grant
        _check_principal(grant.name)
        if not grant.roles or grant.ledgers == ():
            raise InvalidArgument(
                "a grant needs at least one role, and its list of ledgers, if it has one, must not "
                "be empty"
            )
        ledgers = grant.ledgers or ()
        limits.check_size("the grant", len(ledgers), LEDGERS_PER_CREDENTIAL, "ledgers")
        for ledger in ledgers:
            check_ledger_name(ledger)

    def decide(self, book: Book, writer: RecordWriter) -> CredentialGranted:
        return replace(
            self.grant, expire_time=writer.now + self.lifetime if self.lifetime else None
        )


class RevokeCredential(Command, frozen=True, tag="revoke_credential"):
    needs_key = False
    allowed_during_incident = True

    revocation: CredentialRevoked

    def decide(self, book: Book, writer: RecordWriter) -> CredentialRevoked | None:
        row = book.get(CredentialRow, self.revocation.digest)
        if row and (row.revoked or row.credential_id != self.revocation.credential_id):
            return None
        return self.revocation


def new_token() -> str:
    """Returns a new random token.

    Its 256 bits cannot be guessed, so it can be stored as a plain hash, without salt or stretching.
    """
    return TOKEN_PREFIX + secrets.token_hex(32)


def token_digest(token: str) -> str:
    return sha256(b"counterfoil/token/1\0" + token.encode()).hexdigest()


def certificate_digest(identity: bytes) -> str:
    return sha256(b"counterfoil/certificate/1\0" + identity).hexdigest()


def _check_principal(name: str) -> None:
    if not _PRINCIPAL.fullmatch(name):
        raise InvalidArgument(
            "a name must be 1 to 128 letters, digits and the signs . _ @ + -, starting with a "
            f"letter or digit, not {quoted(name)}",
            field="name",
        )
    if name.lower() in (ANONYMOUS, SERVER):
        raise InvalidArgument(f"the name {quoted(name)} is reserved for the server", field="name")
