"""Decides who may call what. Dispatch runs `check_call` before a handler sees a request."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from counterfoil_service.access.model import CredentialGranted, Role
from counterfoil_service.domain.chain.audit import ANONYMOUS, AUDIT_CHAIN
from counterfoil_service.domain.chain.errors import Refusal, quoted


class PermissionDenied(Refusal):
    """The caller lacks the role, or access to the ledger. The ledger may or may not exist."""

    code = "PERMISSION_DENIED"


class Permission(Enum):
    READ = auto()
    POST = auto()
    APPROVE = auto()
    OVERRIDE = auto()
    AUDIT = auto()
    READ_PRIVATE = auto()
    ERASE = auto()
    ADMINISTER = auto()


ROLES = {
    Role.READER: {Permission.READ},
    Role.POSTER: {Permission.READ, Permission.POST},
    Role.APPROVER: {Permission.READ, Permission.APPROVE},
    Role.AUDITOR: {Permission.READ, Permission.AUDIT},
    Role.ADMIN: set(Permission),
    Role.OVERRIDER: {Permission.READ, Permission.OVERRIDE},
    Role.PRIVATE_READER: {Permission.READ, Permission.READ_PRIVATE},
    Role.ERASER: {Permission.READ, Permission.ERASE},
}

_READING = (None, Permission.READ, Permission.READ_PRIVATE, Permission.AUDIT)


@dataclass(frozen=True, slots=True)
class Requirement:
    """What an RPC requires of its caller.

    Besides the permission, the request's `ledger` must be one of the caller's ledgers. A request
    that names no ledger needs access to all of them.
    """

    permission: Permission | None
    """None if the RPC asks for no credentials."""
    filtered: bool = False
    """If true, the request need not name a ledger: the handler shows what the caller may see."""
    as_person: bool = False
    """If true, it matters which person calls, so naming an `actor` needs `acts_for_people`."""

    @property
    def writes(self) -> bool:
        return self.permission not in _READING


PUBLIC = Requirement(None)
READ = Requirement(Permission.READ)
READ_FILTERED = Requirement(Permission.READ, filtered=True)
POST = Requirement(Permission.POST)
POST_AS_PERSON = Requirement(Permission.POST, as_person=True)
APPROVE_AS_PERSON = Requirement(Permission.APPROVE, as_person=True)
AUDIT = Requirement(Permission.AUDIT)
AUDIT_FILTERED = Requirement(Permission.AUDIT, filtered=True)
READ_PRIVATE = Requirement(Permission.READ_PRIVATE)
ERASE = Requirement(Permission.ERASE)
ADMINISTER = Requirement(Permission.ADMINISTER)

GUARDED_FIELDS = {
    "override_min_balance": Permission.OVERRIDE,
    "include_private_data": Permission.READ_PRIVATE,
}
"""A request that sets one of these fields needs this permission too, whatever the RPC.

So does a batch in which any item sets it.
"""


@dataclass(frozen=True, slots=True)
class Caller:
    principal: str
    permissions: frozenset[Permission]
    ledgers: frozenset[str] | None
    """The ledgers that the caller has access to, or None for all of them."""
    acts_for_people: bool = False

    @classmethod
    def of(cls, grant: CredentialGranted) -> "Caller":
        permissions = frozenset(each for role in grant.roles for each in ROLES[role])
        ledgers = None if grant.ledgers is None else frozenset(grant.ledgers)
        return cls(grant.name, permissions, ledgers, grant.acts_for_people)

    def may_see(self, ledger: str) -> bool:
        """Returns whether the caller has access to a ledger.

        The empty name stands for what belongs to no single ledger, and needs access to all of them.
        """
        if self.ledgers is not None:
            return ledger in self.ledgers
        return ledger != AUDIT_CHAIN or Permission.AUDIT in self.permissions


UNRESTRICTED = Caller(ANONYMOUS, frozenset(Permission), None, acts_for_people=True)
"""A caller without credentials on a server that requires none. It may do anything."""
UNIDENTIFIED = Caller(ANONYMOUS, frozenset(), frozenset())
"""The caller of a public RPC, or one that has failed to authenticate."""


def check_call(caller: Caller, method: str, requirement: Requirement, request: Any) -> None:
    """Raises `PermissionDenied` unless the caller may make this request.

    `request` is None if it could not be parsed. It then counts as naming no ledger.
    """
    if requirement.permission:
        _require(caller, requirement.permission, method)
    ledger = getattr(request, "ledger", "")
    if not caller.may_see(ledger) and (ledger or not requirement.filtered):
        subject = f"ledger {quoted(ledger)}" if ledger else "all ledgers; name one of its own"
        raise PermissionDenied(f"{caller.principal} has no access to {subject}")
    if requirement.as_person and getattr(request, "actor", None) and not caller.acts_for_people:
        raise PermissionDenied(
            f"{caller.principal} is not trusted to act for people, so it may not name an actor"
        )
    for field, permission in GUARDED_FIELDS.items():
        if permission in caller.permissions:
            continue
        parts = (request, *getattr(request, "transactions", ()))
        if any(getattr(part, field, None) for part in parts):
            _require(caller, permission, field)


def _require(caller: Caller, permission: Permission, what: str) -> None:
    if permission not in caller.permissions:
        roles = " or ".join(role for role, granted in ROLES.items() if permission in granted)
        raise PermissionDenied(f"{what} needs the role {roles}, which {caller.principal} lacks")
