"""The kinds of damage that verification can find, and the report that lists its findings."""

from collections import Counter
from enum import Enum

import msgspec

from counterfoil_service.domain.chain.private_data import PrivateDataState

MAX_FINDINGS = 1_000


class Damage(Enum):
    """The kinds of damage. A name is a stable reason; its value is in docs/reference/errors.md."""

    CONTENT_HASH_MISMATCH = "The record's content does not match its content hash."
    RECORD_HASH_MISMATCH = "The record's hash does not match its fields."
    SIGNATURE_INVALID = "The record's signature is not valid for its hash."
    UNKNOWN_KEY = "The record names a key that is not in the key directory."
    LINK_BROKEN = "The record does not link to the one before it, or is older than that one."
    RECORD_MISSING = "No record is at this position."
    RECORD_UNREADABLE = "The record, or one of its rows, holds a value that cannot be read."
    RULE_BROKEN = "The record breaks a rule of the ledger, given the records before it."
    ROW_CHANGED = "A stored row differs from the one that is derived from the record."
    ROW_MISSING = "A row that is derived from the record is not stored."
    ROW_EXTRA = "A stored row is not derived from any record."
    TIE_BROKEN = "A payment, refund, dispute or invoice differs from the entries that it posted."
    PRIVATE_DATA_MISSING = "The record's private data is gone, and no erasure accounts for that."
    PRIVATE_DATA_CHANGED = "The stored private data does not match the hash in its record."
    PRIVATE_DATA_EXTRA = "Private data, or a note that it was dropped, is stored but should not be."
    SCHEMA_CHANGED = "A table or column of the ledger is gone or cannot be read."
    EXPECTED_MISMATCH = "The record that the caller expected is gone or has another hash."
    CHECKPOINT_MISMATCH = "The chain does not extend the last checkpoint that was signed for it."
    CHECKPOINT_UNREADABLE = "The stored checkpoint cannot be read, or its signature is not valid."
    LEDGER_MISSING = "A checkpoint was signed for a ledger that the database no longer has."
    GUARD_CHANGED = "A trigger that guards a table was dropped, disabled or replaced."
    PRIVILEGE_WIDENED = "A role was given more rights on the ledger than migrations grant."


class Finding(msgspec.Struct, frozen=True):
    ledger: str
    position: int
    damage: Damage
    message: str


class Report(msgspec.Struct):
    """The result of a verification, or as much of it as is known so far."""

    records_total: int = 0
    records_checked: int = 0
    findings: list[Finding] = []
    truncated: bool = False
    """True if there were too many findings, so checking stopped early."""
    private_data: Counter[PrivateDataState] = msgspec.field(default_factory=Counter)
    """How many of the checked records have private data in each state."""

    def include(self, part: "Report") -> None:
        """Adds the result of checking some more records."""
        self.records_checked += part.records_checked
        self.private_data += part.private_data
        self.truncated |= part.truncated
        self.add(part.findings)

    def add(self, findings: list[Finding]) -> None:
        self.findings += findings
        self.findings.sort(key=lambda finding: (finding.ledger, finding.position))
        if len(self.findings) > MAX_FINDINGS:
            del self.findings[MAX_FINDINGS:]
            self.truncated = True
