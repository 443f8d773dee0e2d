"""Decisions. The rules judge each movement, and both an allowance and a denial are recorded."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any, Self

from msgspec.structs import replace

from counterfoil_service.domain.accounts.accounts import (
    AccountAction,
    AccountRow,
    AccountState,
    Movement,
    find_account,
)
from counterfoil_service.domain.accounts.changes import AccountChanged
from counterfoil_service.domain.chain import limits, unicode_14
from counterfoil_service.domain.chain.alerts import Alert
from counterfoil_service.domain.chain.book import Book, NotLoaded, SeveralNotLoaded
from counterfoil_service.domain.chain.commands import RecordedRefusal, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, Refusal, quoted
from counterfoil_service.domain.chain.money import from_minor
from counterfoil_service.domain.chain.records import (
    Decision,
    Event,
    Record,
    Row,
    canonical_json,
    position_of,
)
from counterfoil_service.domain.chain.settings import check_not_frozen
from counterfoil_service.domain.rules import usage
from counterfoil_service.domain.rules.criteria import Criteria, RuleCheck, RuleSide
from counterfoil_service.domain.rules.judging import (
    Inputs,
    Leg,
    MovementKind,
    Result,
    RuleOutcome,
    Usage,
    judge,
    legs_in_scope,
)
from counterfoil_service.domain.rules.policies import (
    POLICY,
    PolicySnapshot,
    Rule,
    active_policy,
    active_rules,
)

ID_PREFIX = "dec"
INPUTS_BYTES = 2 * 2**20
"""With inputs of this size, a denial still fits a record, and a decision still fits a reply."""

Measure = Callable[[AccountRow, Criteria], int]
"""Returns how much of a limit an account has used."""


class DecisionNotFound(Refusal):
    """There is no such decision. A movement that was made while no rule was active has none."""

    code = "NOT_FOUND"


class DecisionMissing(BrokenRecord):
    """A record moves money without the decision that the active rules give. Run Verify."""


class DeniedByRule(RecordedRefusal):
    """A rule forbids the movement.

    The metadata has `rule`, `version`, `account` and `decision_id`.
    """

    code = "FAILED_PRECONDITION"

    def __init__(self, decision: Decision, inputs: Inputs, failed: list[Result]) -> None:
        first = max(failed, key=lambda result: bool(result.excludes))
        rule, version = first.rule.rule, first.rule.version
        self._verdict, self._fault = f"version {version} of rule {rule} denies it", first.message
        self._decision, self._inputs, self._failed = decision, inputs, failed
        message = f"{self._verdict}: {self._fault}"
        super().__init__(message, rule=rule, version=version, account=first.accounts[0])

    def record(self, book: Book, writer: RecordWriter) -> None:
        denied = Denied(self._decision, self._inputs, writer.idempotency_key)
        id = writer.write(denied).id(ID_PREFIX)
        excluded = False
        for result in self._failed:
            for name in result.excludes:
                account = book.get(AccountRow, name)  # None if the denied request opened it.
                if account and account.state is AccountState.OPEN:
                    writer.write(Excluded(name, result.rule.rule, result.rule.version, id))
                    excluded = True
        self.metadata["decision_id"] = id
        self.message = f"{self._verdict} (decision {id}): {self._fault}"
        self.message += "; the account is now excluded" if excluded else ""


class DecisionRow(Row, frozen=True):
    table = "decisions"

    time: datetime
    allowed: bool
    denied_key: str
    inputs: str
    """The inputs, as JSON. An allowed movement's record lacks them, so no receipt shows a total."""


class JudgedEvent(Event, frozen=True):
    """An event that can post or hold money, which the active rules must then allow.

    A record's hash covers its decision, so the writer needs the decision before it can apply the
    record. It can know it, because the event is recorded only if it is allowed: each rule either
    passed it or did not apply to it. `apply` then calls `enforce_rules`, which does the judging.
    """

    def rule_inputs(self, book: Book) -> Inputs | None:
        """Returns what the rules will be asked about, or None if they do not judge this event."""
        raise NotImplementedError

    def decision_to_record(self, book: Book, time: datetime) -> Decision | None:
        """Also loads the usage of each limit, so that the record is hashed and judged only once."""
        snapshot = active_policy(book)
        if snapshot is None:
            return None
        if not self.allowed_while_frozen():
            check_not_frozen(book)  # This refusal comes before any other.
        inputs = self.rule_inputs(book)
        if inputs is None:
            return None
        outcomes, missing = [], []
        for rule in snapshot.rules:
            legs = legs_in_scope(rule.criteria, inputs)
            outcomes.append(RuleOutcome.PASSED if legs else RuleOutcome.SKIPPED)
            for leg in legs if rule.criteria.has_window else ():
                try:
                    usage.load(book, time, find_account(book, leg.account), rule.criteria)
                except NotLoaded as lack:
                    missing.append(lack)
        if missing:
            raise SeveralNotLoaded(missing)
        return Decision(snapshot.id, snapshot.hash, tuple(outcomes))

    def check_was_judged(self, rows: Sequence[Row]) -> None:
        if DecisionRow not in map(type, rows):
            raise DecisionMissing(f"{type(self).__name__}.apply did not call enforce_rules")


class Denied(Event, frozen=True, tag="movement_denied"):
    decision: Decision
    inputs: Inputs
    """They are recorded because the denied request was rolled back, so they cannot be derived."""
    denied_key: str = ""
    """The idempotency key of the denied request. The denial does not use it up."""

    def apply(self, book: Book, record: Record[Self]) -> None:
        snapshot = POLICY.get(book)
        if snapshot is None:
            raise BrokenRecord("there is a denial, but no rule")
        decision = decision_of(snapshot, (judge(rule, self.inputs) for rule in snapshot.rules))
        if decision != self.decision or RuleOutcome.FAILED not in decision.results:
            raise BrokenRecord("the denial is not what the active rules make of its inputs")
        inputs = canonical_json(self.inputs).decode()
        book.put(DecisionRow(record.position, record.time, False, self.denied_key, inputs))
        self._keep_counts(book, record, snapshot)

    def account_names(self) -> list[str]:
        return [leg.account for leg in self.inputs.legs]

    def _keep_counts(self, book: Book, record: Record[Self], snapshot: PolicySnapshot) -> None:
        """Stores the counts, so that a run of denials does not count the same entries again."""
        rules = [rule for rule in snapshot.rules if rule.criteria.check is RuleCheck.MAX_COUNT]
        if rules:
            legs = tuple(leg for leg in self.inputs.legs if book.get(AccountRow, leg.account))
            inputs = replace(self.inputs, legs=legs)
            with_usage(book, record.time, rules, inputs, partial(usage.posted, book, record))


class Excluded(Event, frozen=True, tag="account_excluded"):
    """A rule with the effect `exclude` has excluded an account. This follows the rule's denial."""

    account: str
    rule: str
    version: int
    decision_id: str

    @property
    def reason(self) -> str:
        return f"version {self.version} of rule {self.rule}, in decision {self.decision_id}"

    def apply(self, book: Book, record: Record[Self]) -> None:
        if not self._was_hit(book):
            raise BrokenRecord(f"{self.decision_id} does not exclude {quoted(self.account)}")
        AccountChanged(self.account, AccountAction.EXCLUDE).put(book, record)
        details = {"account": self.account, "rule": self.rule, "version": self.version}
        message = f"account {self.account} is excluded by {self.reason}"
        Alert("account.excluded", self.decision_id, message, details).put(book, record)

    def _was_hit(self, book: Book) -> bool:
        denial = book.record_at(position_of(self.decision_id))
        if denial is None or not isinstance(denial.event, Denied):
            return False
        return denial.id(ID_PREFIX) == self.decision_id and any(
            self.account in judge(rule, denial.event.inputs).excludes
            for rule in active_rules(book)
            if (rule.rule, rule.version) == (self.rule, self.version)
        )


def inputs_of(
    kind: MovementKind,
    moved: Iterable[Movement],
    reference_type: str = "",
    reference_id: str = "",
    metadata: Mapping[str, str] | None = None,
) -> Inputs:
    sums: dict[tuple[AccountRow, RuleSide], int] = {}
    for account, amount in moved:
        key = account, usage.side_of(amount)
        sums[key] = sums.get(key, 0) + abs(amount)
    legs = tuple(
        Leg(account.name, side, from_minor(amount, account.scale), account.currency)
        for (account, side), amount in sums.items()
    )
    keys = tuple(sorted(key for key, value in (metadata or {}).items() if unicode_14.strip(value)))
    return Inputs(kind, legs, reference_type, reference_id, keys)


def enforce_rules(
    book: Book, record: Record[Any], snapshot: PolicySnapshot, inputs: Inputs
) -> None:
    """Judges what a record has just posted or held, and checks the decision that it carries."""
    inputs = with_usage(book, record.time, snapshot.rules, inputs, partial(_used, book, record))
    encoded = canonical_json(inputs)
    limits.check_size("the input of the rules", len(encoded), INPUTS_BYTES, "bytes")
    results = [judge(rule, inputs) for rule in snapshot.rules]
    decision = decision_of(snapshot, results)
    if failed := [result for result in results if result.outcome is RuleOutcome.FAILED]:
        raise DeniedByRule(decision, inputs, failed)
    if record.content.decision != decision:
        raise DecisionMissing(f"the record lacks the decision of snapshot {snapshot.id}")
    book.put(DecisionRow(record.position, record.time, True, "", encoded.decode()))


def decision_of(snapshot: PolicySnapshot, results: Iterable[Result]) -> Decision:
    return Decision(snapshot.id, snapshot.hash, tuple(result.outcome for result in results))


def with_usage(
    book: Book, time: datetime, rules: Iterable[Rule], inputs: Inputs, measure: Measure
) -> Inputs:
    measured, missing = [], []
    for rule in rules:
        criteria = rule.criteria
        for leg in legs_in_scope(criteria, inputs) if criteria.has_window else ():
            account = find_account(book, leg.account)
            try:
                used = from_minor(
                    measure(account, criteria), 0 if criteria.count else account.scale
                )
            except NotLoaded as lack:
                missing.append(lack)
            else:
                measured.append(Usage(rule.rule, leg.account, used, criteria.window_start(time)))
    if missing:
        raise SeveralNotLoaded(missing)
    return replace(inputs, usage=tuple(measured))


def _used(book: Book, record: Record[Any], account: AccountRow, criteria: Criteria) -> int:
    posted = usage.posted(book, record, account, criteria)
    return posted + usage.held(book, record.time, account, criteria)
