"""The values of the ledger API. proto/counterfoil/v1/ledger.proto explains each field."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from counterfoil.frozen_map import FrozenMap

# A parameter takes any of these as an amount. A float is refused, because it is not exact.
Amount = Decimal | int | str


class AccountType(StrEnum):
    ASSET = "asset"
    LIABILITY = "liability"
    EQUITY = "equity"
    REVENUE = "revenue"
    EXPENSE = "expense"


class AccountState(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    FROZEN = "frozen"
    EXCLUDED = "excluded"


class PrivateDataState(StrEnum):
    PRESENT = "present"
    ERASED = "erased"
    DROPPED = "dropped"
    MISSING = "missing"
    CHANGED = "changed"


@dataclass(frozen=True, slots=True, repr=False)
class PrivateData:
    """Personal data that can be erased. `subject` is your own id for the person.

    Its repr shows neither the subject nor the fields, so logging a value that has it is safe.
    """

    subject: str
    fields: Mapping[str, str]

    def __repr__(self) -> str:
        return "PrivateData(<hidden>)"


@dataclass(frozen=True, slots=True)
class Head:
    """A record's position and hash, usually those of a ledger's newest record."""

    position: int
    hash: str


@dataclass(frozen=True, slots=True)
class Ledger:
    name: str
    uid: str
    create_time: datetime
    head: Head
    frozen: bool


@dataclass(frozen=True, slots=True)
class LedgerResult:
    ledger: Ledger
    replayed: bool


@dataclass(frozen=True, slots=True)
class CurrencyResult:
    currency: str
    scale: int
    replayed: bool


@dataclass(frozen=True, slots=True)
class Balance:
    posted: Decimal
    available: Decimal
    debits: Decimal
    credits: Decimal
    currency: str
    version: int
    scheduled: Decimal = Decimal(0)


@dataclass(frozen=True, slots=True)
class Account:
    name: str
    type: AccountType
    currency: str
    scale: int
    owner: str
    min_balance: Decimal | None
    state: AccountState
    balance: Balance
    debits_frozen: bool = False
    clears_with: str | None = None
    metadata: Mapping[str, str] = field(default_factory=FrozenMap)
    private_data: PrivateData | None = None
    private_data_state: PrivateDataState | None = None


@dataclass(frozen=True, slots=True)
class AccountResult:
    account: Account
    replayed: bool


@dataclass(frozen=True, slots=True)
class AccountChange:
    state: AccountState
    position: int
    record_time: datetime
    principal: str
    actor: str
    reason: str
    action: str = ""
    min_balance: Decimal | None = None
    debits_frozen: bool = False
    metadata: Mapping[str, str] = field(default_factory=FrozenMap)
    """The keys that this change set, with an empty value for each key that it removed."""


@dataclass(frozen=True, slots=True)
class AccountHistory:
    account: Account
    history: tuple[AccountChange, ...]


@dataclass(frozen=True, slots=True)
class Entry:
    """One line of a transaction: a debit or a credit, never both."""

    account: str
    debit: Decimal | None = None
    credit: Decimal | None = None
    description: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)
    currency: str | None = None


@dataclass(frozen=True, slots=True)
class AccountEntry:
    """An entry in one account's history, with the account's balance after it."""

    number: int
    transaction_id: str
    position: int
    debit: Decimal | None
    credit: Decimal | None
    currency: str
    balance: Decimal
    description: str
    metadata: Mapping[str, str]
    effective_time: datetime
    record_time: datetime


@dataclass(frozen=True, slots=True)
class Posting:
    """One transaction of a batch, with the parameters of `post`."""

    entries: Sequence[Entry]
    idempotency_key: str = ""
    """It may be left out only if the batch is `validate_only`."""
    description: str | None = None
    effective_time: datetime | None = None
    reference_type: str | None = None
    reference_id: str | None = None
    metadata: Mapping[str, str] | None = None
    actor: str | None = None
    expected_versions: Mapping[str, int] | None = None
    _: KW_ONLY
    expected_available: Mapping[str, Amount] | None = None
    override_min_balance: bool = False
    reason: str | None = None
    private_data: PrivateData | None = None


@dataclass(frozen=True, slots=True)
class Source:
    """An account that pays as much of an amount as it can, before the next source is asked."""

    account: str
    _: KW_ONLY
    up_to: Amount | None = None


@dataclass(frozen=True, slots=True)
class Destination:
    """An account that gets `percent` of an amount plus `fixed`, or the rest if it has neither."""

    account: str
    _: KW_ONLY
    percent: Amount | None = None
    fixed: Amount | None = None
    description: str | None = None


@dataclass(frozen=True, slots=True)
class BriefTransaction:
    """The fields that the server gives a transaction when it is posted.

    A transaction that was only validated has an empty id and hash, and the position zero.
    """

    id: str
    position: int
    hash: str
    effective_time: datetime
    record_time: datetime


@dataclass(frozen=True, slots=True)
class Transaction(BriefTransaction):
    entries: tuple[Entry, ...]
    description: str
    reference_type: str
    reference_id: str
    metadata: Mapping[str, str]
    idempotency_key: str
    principal: str
    actor: str
    reverses: str | None
    reversed_by: str | None
    replaces: str | None
    reason: str
    min_balance_overridden: bool
    belongs_to: str | None
    decision_id: str | None
    annotations: Mapping[str, str] = field(default_factory=FrozenMap)
    private_data: PrivateData | None = None
    private_data_state: PrivateDataState | None = None


@dataclass(frozen=True, slots=True)
class Annotation:
    """What one call of `annotate_transaction` did. A key with an empty value was removed."""

    transaction_id: str
    metadata: Mapping[str, str]
    position: int
    record_time: datetime
    principal: str
    actor: str


@dataclass(frozen=True, slots=True)
class AnnotationResult:
    annotation: Annotation
    transaction: Transaction
    replayed: bool


@dataclass(frozen=True, slots=True)
class Posted:
    """The result of a posting. If `replayed`, an earlier call with the same key posted it."""

    transaction: BriefTransaction
    replayed: bool
    balances: Mapping[str, Balance] = field(default_factory=dict, hash=False)
    """With `return_balances`, the balance of each account just after the transaction."""


@dataclass(frozen=True, slots=True)
class Allocation:
    """The result of an allocation. It is like `Posted`, but has the whole transaction."""

    transaction: Transaction
    replayed: bool
    balances: Mapping[str, Balance]


@dataclass(frozen=True, slots=True)
class Reversal:
    transaction: Transaction
    replayed: bool


@dataclass(frozen=True, slots=True)
class Correction:
    reversal: Transaction
    transaction: Transaction
    replayed: bool


@dataclass(frozen=True, slots=True)
class PrivateDataItem:
    """The private data that one record carries. For an account, `id` is its name."""

    position: int
    record_time: datetime
    kind: str
    id: str
    private_data: PrivateData | None
    private_data_state: PrivateDataState


@dataclass(frozen=True, slots=True)
class Erasure:
    """The result of `erase_subject`. Erasing what remains needs a new idempotency key."""

    erased_count: int
    position: int
    replayed: bool
    remaining_count: int


@dataclass(frozen=True, slots=True)
class Finding:
    """One thing that verification found wrong."""

    ledger: str
    position: int
    reason: str
    message: str


@dataclass(frozen=True, slots=True)
class Verification:
    valid: bool
    records_checked: int
    findings: tuple[Finding, ...]
    findings_truncated: bool
    private_data_present: int = 0
    private_data_erased: int = 0
    private_data_dropped: int = 0


@dataclass(frozen=True, slots=True)
class VerificationProgress:
    records_checked: int
    records_total: int
    result: Verification | None


@dataclass(frozen=True, slots=True)
class TransactionVerification:
    valid: bool
    content_hash_valid: bool
    record_hash_valid: bool
    signature_valid: bool
    chain_position_valid: bool
    rows_valid: bool
    findings: tuple[Finding, ...]
    last_sweep_time: datetime | None
    private_data_state: PrivateDataState | None = None
