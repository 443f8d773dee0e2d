"""The values of PolicyService. proto/counterfoil/v1/policy.proto explains each field."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum


class RuleCheck(StrEnum):
    MAX_AMOUNT = "max_amount"
    MAX_TOTAL = "max_total"
    MAX_COUNT = "max_count"
    ONLY_WITH = "only_with"
    NEVER_WITH = "never_with"
    REQUIRE = "require"


class RuleEffect(StrEnum):
    DENY = "deny"
    EXCLUDE = "exclude"


class RuleSide(StrEnum):
    DEBIT = "debit"
    CREDIT = "credit"


class RuleState(StrEnum):
    DRAFT = "draft"
    ACTIVE = "active"
    DEPRECATED = "deprecated"
    ARCHIVED = "archived"


class RuleOutcome(StrEnum):
    SKIPPED = "skipped"
    PASSED = "passed"
    FAILED = "failed"


class MovementKind(StrEnum):
    POSTING = "posting"
    REVERSAL = "reversal"
    PAYMENT = "payment"
    REFUND = "refund"
    SPLIT = "split"


@dataclass(frozen=True, slots=True)
class Criteria:
    """What a rule checks. Each account that the rule applies to must pass on its own."""

    check: RuleCheck
    effect: RuleEffect = RuleEffect.DENY
    side: RuleSide = RuleSide.DEBIT
    accounts: Sequence[str] = ()
    except_accounts: Sequence[str] = ()
    currency: str | None = None
    except_reversals: bool = False
    amount: Decimal | None = None
    count: int | None = None
    day_offset: str | None = None
    window_seconds: int | None = None
    counterparties: Sequence[str] = ()
    reference_types: Sequence[str] = ()
    metadata_keys: Sequence[str] = ()


@dataclass(frozen=True, slots=True)
class ActiveRule:
    rule: str
    version: int
    criteria: Criteria
    criteria_hash: str


@dataclass(frozen=True, slots=True)
class RuleVersion(ActiveRule):
    state: RuleState
    description: str
    update_time: datetime


@dataclass(frozen=True, slots=True)
class RuleVersionResult:
    rule: RuleVersion
    replayed: bool


@dataclass(frozen=True, slots=True)
class RuleChange:
    action: str
    state: RuleState
    position: int
    record_time: datetime
    principal: str
    actor: str
    reason: str
    criteria_hash: str


@dataclass(frozen=True, slots=True)
class RuleHistory:
    rule: RuleVersion
    history: tuple[RuleChange, ...]


@dataclass(frozen=True, slots=True)
class PolicySnapshot:
    """The rules that were active from `record_time` until the next policy snapshot."""

    id: str
    hash: str
    record_time: datetime
    rules: tuple[ActiveRule, ...]


@dataclass(frozen=True, slots=True)
class DecisionLeg:
    """The total that a movement debits, or credits, to one account."""

    account: str
    side: RuleSide
    amount: Decimal
    currency: str


@dataclass(frozen=True, slots=True)
class LimitUsage:
    """How much of a rule's limit an account had used, including the movement being judged."""

    rule: str
    account: str
    used: Decimal
    start_time: datetime


@dataclass(frozen=True, slots=True)
class DecisionInputs:
    kind: MovementKind
    legs: tuple[DecisionLeg, ...]
    reference_type: str
    reference_id: str
    metadata_keys: tuple[str, ...]
    usage: tuple[LimitUsage, ...]


@dataclass(frozen=True, slots=True)
class RuleResult:
    rule: str
    version: int
    effect: RuleEffect
    outcome: RuleOutcome
    accounts: tuple[str, ...]
    message: str


@dataclass(frozen=True, slots=True)
class Decision:
    id: str
    position: int
    record_time: datetime
    allowed: bool
    subject_id: str | None
    denied_key: str | None
    principal: str
    actor: str
    snapshot_id: str
    snapshot_hash: str
    inputs: DecisionInputs
    results: tuple[RuleResult, ...]

    @property
    def failed_rules(self) -> tuple[str, ...]:
        return tuple(each.rule for each in self.results if each.outcome is RuleOutcome.FAILED)


@dataclass(frozen=True, slots=True)
class Explanation:
    decision: Decision
    snapshot: PolicySnapshot
    reproduced: bool
    other_decision_ids: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class TrialDenial:
    transaction_id: str
    record_time: datetime
    accounts: tuple[str, ...]
    message: str


@dataclass(frozen=True, slots=True)
class Trial:
    """The result of `try_rule`: the past transactions that the rule would have denied."""

    rule: RuleVersion
    transactions_tried: int
    denials: tuple[TrialDenial, ...]
    denials_truncated: bool
