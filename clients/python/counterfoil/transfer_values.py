"""The values of the transfer API. proto/counterfoil/v1/transfer.proto explains each field."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum


class TransferState(StrEnum):
    PENDING = "pending"
    COMPLETED = "completed"
    FAILED = "failed"


@dataclass(frozen=True, slots=True)
class CitedRecord:
    """A record of another ledger."""

    ledger: str
    position: int
    hash: str


@dataclass(frozen=True, slots=True)
class Transfer:
    """A transfer as one of its two ledgers has it."""

    id: str
    state: TransferState
    source_ledger: str
    account: str
    destination_ledger: str
    destination_account: str
    amount: Decimal
    currency: str
    description: str
    reference_type: str
    reference_id: str
    metadata: Mapping[str, str]
    transaction_id: str | None
    cites: CitedRecord | None
    failure_reason: str | None
    failure_message: str | None
    create_time: datetime
    position: int


@dataclass(frozen=True, slots=True)
class TransferResult:
    transfer: Transfer
    replayed: bool
