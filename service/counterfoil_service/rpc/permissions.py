"""Who may call what. Dispatch asks `check_call` before any handler sees a request."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from counterfoil_service.access.model import CredentialGranted, Role
from counterfoil_service.domain.chain.audit import ANONYMOUS, AUDIT_CHAIN
from counterfoil_service.domain.chain.errors import Refusal, quoted


class PermissionDenied(Refusal):
    """The caller's roles or ledgers do not allow this. It says nothing of what exists."""

    code = "PERMISSION_DENIED"


class Permission(Enum):
    READ = auto()
    POST = auto()
    APPROVE = auto()
    AUDIT = auto()
    ADMINISTER = auto()


ROLES = {
    Role.READER: {Permission.READ},
    Role.POSTER: {Permission.READ, Permission.POST},
    Role.APPROVER: {Permission.READ, Permission.APPROVE},
    Role.AUDITOR: {Permission.READ, Permission.AUDIT},
    Role.ADMIN: set(Permission),
}


@dataclass(frozen=True, slots=True)
class Rule:
    """The request's `ledger` must be one of the caller's. Without one, it needs all ledgers."""

    permission: Permission | None
    """None if the RPC asks for no credentials."""
    filters: bool = False
    """It may name no ledger, because its handler shows only what `Call.may_see`."""
    personal: bool = False
    """Who asks or approves counts, so naming an `actor` takes trust to act for people."""

    @property
    def writes(self) -> bool:
        return self.permission not in (None, Permission.READ, Permission.AUDIT)


PUBLIC = Rule(None)
READ = Rule(Permission.READ)
READ_OWN = Rule(Permission.READ, filters=True)
POST = Rule(Permission.POST)
REQUEST = Rule(Permission.POST, personal=True)
APPROVE = Rule(Permission.APPROVE, personal=True)
AUDIT = Rule(Permission.AUDIT)
AUDIT_OWN = Rule(Permission.AUDIT, filters=True)
ADMINISTER = Rule(Permission.ADMINISTER)

RULES = {
    # LedgerService
    "CreateLedger": ADMINISTER,
    "GetLedger": READ,
    "ListLedgers": READ_OWN,
    "FreezeLedger": ADMINISTER,
    "UnfreezeLedger": ADMINISTER,
    "DeclareCurrency": ADMINISTER,
    "CreateAccount": POST,
    "CloseAccount": POST,
    "ReopenAccount": POST,
    "FreezeAccount": ADMINISTER,
    "UnfreezeAccount": ADMINISTER,
    "GetAccount": READ,
    "ListAccounts": READ,
    "GetBalance": READ,
    "ListEntries": READ,
    "PostTransaction": POST,
    "PostTransactions": POST,
    "Reverse": POST,
    "Correct": POST,
    "GetTransaction": READ,
    "ListTransactions": READ,
    "Verify": READ_OWN,
    "StreamVerify": READ_OWN,
    "VerifyTransaction": READ,
    # AuditService
    "ListAuditEvents": AUDIT_OWN,
    "RecordAuditEvent": POST,
    # PaymentService
    "CreatePayment": POST,
    "ProcessPayment": POST,
    "SettlePayment": POST,
    "FailPayment": POST,
    "GetPayment": READ,
    "ListPayments": READ,
    "RequestRefund": REQUEST,
    "ApproveRefund": APPROVE,
    "RejectRefund": APPROVE,
    "CancelRefund": POST,
    "ProcessRefund": POST,
    "CompleteRefund": POST,
    "FailRefund": POST,
    "RetryRefund": POST,
    "GetRefund": READ,
    "ListRefunds": READ,
    "SetRefundPolicy": ADMINISTER,
    "GetRefundPolicy": READ,
    "GetRefundTimeliness": READ,
    "OpenDispute": POST,
    "ReviewDispute": POST,
    "WinDispute": POST,
    "LoseDispute": POST,
    "GetDispute": READ,
    "ListDisputes": READ,
    # InvoiceService
    "IssueInvoice": POST,
    "PayInvoice": POST,
    "RemoveInvoicePayment": POST,
    "VoidInvoice": POST,
    "IssueCreditNote": POST,
    "WriteOffInvoice": POST,
    "GetInvoice": READ,
    "ListInvoices": READ,
    "RenderInvoice": READ,
    "GetAgeingReport": READ,
    # IntegrityService
    "GetIntegrityStatus": READ,
    "ListIncidents": AUDIT,
    "GetIncident": AUDIT,
    "ResolveIncident": ADMINISTER,
    "ListIntegritySnapshots": AUDIT,
    "ListAlertAttempts": AUDIT,
    "AcceptClock": ADMINISTER,
    "CorrectClock": ADMINISTER,
    # PolicyService
    "CreateRule": ADMINISTER,
    "UpdateRule": ADMINISTER,
    "ActivateRule": ADMINISTER,
    "DeprecateRule": ADMINISTER,
    "ArchiveRule": ADMINISTER,
    "GetRule": READ,
    "ListRules": READ,
    "TryRule": AUDIT,
    "GetPolicySnapshot": READ,
    "ListPolicySnapshots": READ,
    "Explain": READ,
    "ListDecisions": READ,
    "LiftExclusion": ADMINISTER,
    # ExchangeService
    "RecordRate": POST,
    "GetRate": READ,
    "ListRates": READ,
    "PostExchange": POST,
    "GetExchange": READ,
    # ReportService
    "GetReport": READ,
    "GetAccountStatement": READ,
    "ExportJournal": READ,
    "SetTimeZone": ADMINISTER,
    "ClosePeriod": ADMINISTER,
    "ReopenPeriod": ADMINISTER,
    "GetPeriods": READ,
    "ListPeriodChanges": READ,
    # ProofService
    "GetCheckpoint": READ,
    "GetReceipt": READ,
    "ListRecords": READ,
    "GetInclusionProof": READ,
    "GetConsistencyProof": READ,
    "GetVerifierKeys": READ_OWN,
    "AcceptRollback": ADMINISTER,
    # ChangeService
    "Subscribe": READ,
    # ArchiveService
    "Export": AUDIT,
    # ReconciliationService
    "Reconcile": POST,
    "GetReconciliation": READ,
    "ListReconciliations": READ,
    "ListReconciliationItems": READ,
    # PacketService
    "CreatePacket": POST,
    "CreateMonthEnd": POST,
    "GetPacket": READ,
    "ListPackets": READ,
    "DownloadPacket": READ,
    "RenderPacket": READ,
    "DeliverPacket": POST,
    "SharePacket": POST,
    "RevokePacketShare": POST,
    "OpenSharedPacket": PUBLIC,
    "SupersedePacket": POST,
    "VoidPacket": POST,
}

GUARDED_FIELDS = {"override_min_balance": Permission.ADMINISTER}
"""Setting one of these, in any request, needs a further permission."""


@dataclass(frozen=True, slots=True)
class Caller:
    principal: str
    permissions: frozenset[Permission]
    ledgers: frozenset[str] | None
    """None means all of them."""
    acts_for_people: bool = False

    @classmethod
    def of(cls, grant: CredentialGranted) -> "Caller":
        permissions = frozenset(each for role in grant.roles for each in ROLES[role])
        ledgers = None if grant.ledgers is None else frozenset(grant.ledgers)
        return cls(grant.name, permissions, ledgers, grant.acts_for_people)

    def may_see(self, ledger: str) -> bool:
        """The empty name stands for what belongs to no one ledger."""
        if self.ledgers is not None:
            return ledger in self.ledgers
        return ledger != AUDIT_CHAIN or Permission.AUDIT in self.permissions


ANYONE = Caller(ANONYMOUS, frozenset(Permission), None, acts_for_people=True)
"""A caller without credentials, on a server that runs open. Nothing is checked."""
STRANGER = Caller(ANONYMOUS, frozenset(), frozenset())
"""The caller of a public RPC, or one that has failed to authenticate."""


def check_call(caller: Caller, method: str, request: Any) -> None:
    """`request` is None if it could not be parsed, and then names no ledger."""
    rule = RULES.get(method)
    if rule is None:
        raise PermissionDenied(f"no role may call {method}")
    if rule.permission:
        _require(caller, rule.permission, method)
    ledger = getattr(request, "ledger", "")
    if not caller.may_see(ledger) and (ledger or not rule.filters):
        subject = f"ledger {quoted(ledger)}" if ledger else "all ledgers; name one of its own"
        raise PermissionDenied(f"{caller.principal} has no access to {subject}")
    if rule.personal and getattr(request, "actor", None) and not caller.acts_for_people:
        raise PermissionDenied(
            f"{caller.principal} is not trusted to act for people, so it may not name an actor"
        )
    for field, permission in GUARDED_FIELDS.items():
        if getattr(request, field, None):
            _require(caller, permission, field)


def _require(caller: Caller, permission: Permission, what: str) -> None:
    if permission not in caller.permissions:
        roles = " or ".join(role for role, granted in ROLES.items() if permission in granted)
        raise PermissionDenied(f"{what} needs the role {roles}, which {caller.principal} lacks")
