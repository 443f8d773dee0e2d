"""Versions of rules and their life cycle. A policy snapshot is the set of the active versions."""

import re
from datetime import datetime
from enum import StrEnum
from hashlib import sha256
from typing import Any, Self

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.accounts.currencies import ensure_currency
from counterfoil_service.domain.chain import lifecycles, limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import to_minor
from counterfoil_service.domain.chain.records import Event, Record, Row, canonical_json
from counterfoil_service.domain.chain.settings import Setting
from counterfoil_service.domain.rules.criteria import Criteria

ID_PREFIX = "pol"
ACTIVE_RULES = 64

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")


class RuleNotFound(Refusal):
    """The ledger has no such rule, or the rule has no such version."""

    code = "NOT_FOUND"


class PolicySnapshotNotFound(Refusal):
    """The ledger has no such policy snapshot."""

    code = "NOT_FOUND"


class CriteriaChanged(Refusal):
    """The draft no longer has the given hash, because it was edited. Read it again."""

    code = "FAILED_PRECONDITION"


class RuleState(StrEnum):
    DRAFT = "draft"
    ACTIVE = "active"
    DEPRECATED = "deprecated"
    ARCHIVED = "archived"


class RuleAction(StrEnum):
    CREATE = "create"
    EDIT = "edit"
    ACTIVATE = "activate"
    DEPRECATE = "deprecate"
    ARCHIVE = "archive"


TRANSITIONS = {
    (RuleState.DRAFT, RuleAction.EDIT): RuleState.DRAFT,
    (RuleState.DRAFT, RuleAction.ACTIVATE): RuleState.ACTIVE,
    (RuleState.ACTIVE, RuleAction.DEPRECATE): RuleState.DEPRECATED,
    (RuleState.DEPRECATED, RuleAction.ARCHIVE): RuleState.ARCHIVED,
}


class Rule(msgspec.Struct, frozen=True, gc=False):
    """One version of a rule, as a policy snapshot holds it."""

    rule: str
    version: int
    criteria: Criteria


class PolicySnapshot(msgspec.Struct, frozen=True, gc=False):
    id: str
    hash: str
    time: datetime
    rules: tuple[Rule, ...]
    """The active rules, sorted by name."""


POLICY_SETTING = "policy"
POLICY: Setting[PolicySnapshot | None] = Setting(POLICY_SETTING, PolicySnapshot, default=None)


class RuleRow(Row, frozen=True):
    """The number of a rule's newest version."""

    table = "rules"
    key = "rule"

    rule: str
    version: int


class VersionRow(Row, frozen=True):
    """A version of a rule as one step left it."""

    table = "rule_versions"
    key = "name"
    order = ("position", "name")

    name: str
    rule: str
    version: int
    action: RuleAction
    state: RuleState
    time: datetime
    principal: str
    actor: str
    reason: str
    description: str
    criteria: str
    """The criteria, as the very JSON that is hashed."""

    def as_rule(self) -> Rule:
        return Rule(self.rule, self.version, msgspec.json.decode(self.criteria, type=Criteria))

    def state_after(self, action: RuleAction) -> RuleState:
        label = f"version {self.version} of rule {self.rule}"
        return lifecycles.next_state(TRANSITIONS, label, self.state, action)

    def after(self, record: Record[Any], action: RuleAction, reason: str) -> Self:
        return replace(
            self, **lifecycles.step_columns(record, action, self.state_after(action), reason)
        )


class RuleDrafted(Event, frozen=True, tag="rule_drafted"):
    """Creates the next version of a rule, or edits a draft."""

    rule: str
    version: int
    criteria: Criteria
    description: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        if self.version == _next_version(book, self.rule):
            action, state = RuleAction.CREATE, RuleState.DRAFT
            book.put(RuleRow(record.position, self.rule, self.version))
        else:
            action = RuleAction.EDIT
            state = find_version(book, self.rule, self.version).state_after(action)
        book.put(
            VersionRow(
                **lifecycles.step_columns(record, action, state, reason=""),
                name=version_name(self.rule, self.version),
                rule=self.rule,
                version=self.version,
                description=self.description,
                criteria=canonical_json(self.criteria).decode(),
            )
        )


class RuleChanged(Event, frozen=True, tag="rule_changed"):
    rule: str
    version: int
    action: RuleAction
    criteria_hash: str
    snapshot_hash: str
    """The hash of the rules that are active after this change."""
    reason: str = ""

    def apply(self, book: Book, record: Record[Self]) -> None:
        row = find_version(book, self.rule, self.version).after(record, self.action, self.reason)
        if row.as_rule().criteria.hash() != self.criteria_hash:
            raise CriteriaChanged(f"version {self.version} of rule {self.rule} has another hash")
        before, rules = active_rules(book), _active_after(book, row, self.action)
        if snapshot_hash(rules) != self.snapshot_hash:
            raise BrokenRecord("the snapshot's hash is not that of the active rules")
        for old in before:
            if old not in rules and old.version != self.version:
                replaced = find_version(book, old.rule, old.version)
                reason = f"replaced by version {self.version}"
                book.put(replaced.after(record, RuleAction.DEPRECATE, reason))
        book.put(row)
        if rules != before:
            snapshot = PolicySnapshot(record.id(ID_PREFIX), self.snapshot_hash, record.time, rules)
            POLICY.put(book, record.position, snapshot)


class DraftRule(Command, frozen=True, tag="draft_rule"):
    rule: str
    criteria: Criteria
    description: str = ""
    version: int | None = None
    """The version of the draft to edit. None creates a new draft."""

    def validate(self) -> None:
        check_rule_name(self.rule)
        limits.check_text("description", self.description, limits.DESCRIPTION_CHARACTERS)
        self.criteria.validate()

    def decide(self, book: Book, writer: RecordWriter) -> RuleDrafted:
        if self.criteria.currency:  # A rule with a mistyped currency would never apply.
            scale = ensure_currency(book, writer, self.criteria.currency)
            to_minor(self.criteria.amount or "0", scale)
        if self.version is None:
            version = _next_version(book, self.rule)
        else:
            version = find_version(book, self.rule, self.version).version
        return RuleDrafted(self.rule, version, self.criteria, self.description)


class ChangeRule(Command, frozen=True, tag="change_rule"):
    rule: str
    version: int
    action: RuleAction
    reason: str = ""
    criteria_hash: str = ""

    def validate(self) -> None:
        check_rule_name(self.rule)
        limits.check_reason(self.reason)

    def decide(self, book: Book, writer: RecordWriter) -> RuleChanged:
        row = find_version(book, self.rule, self.version)
        rules = _active_after(book, row, self.action)
        limits.check_size("the policy", len(rules), ACTIVE_RULES, "active rules")
        criteria_hash = self.criteria_hash or row.as_rule().criteria.hash()
        return RuleChanged(
            self.rule, self.version, self.action, criteria_hash, snapshot_hash(rules), self.reason
        )


def check_rule_name(rule: str) -> None:
    if not _NAME.fullmatch(rule):
        raise InvalidArgument(
            "rule must be 1 to 63 letters, digits, dots, dashes and underscores, starting with a "
            f"letter or digit, not {quoted(rule)}",
            field="rule",
        )


def version_name(rule: str, version: int) -> str:
    return f"{rule}/{version:010d}"


def find_version(book: Book, rule: str, version: int) -> VersionRow:
    row = book.get(VersionRow, version_name(rule, version))
    if row is None:
        raise RuleNotFound(f"there is no version {version} of rule {quoted(rule)}")
    return row


def newest_version(book: Book, rule: str) -> VersionRow:
    newest = book.get(RuleRow, rule)
    if newest is None:
        raise RuleNotFound(f"there is no rule {quoted(rule)}")
    return find_version(book, rule, newest.version)


def active_policy(book: Book) -> PolicySnapshot | None:
    """Returns the newest policy snapshot, or None if no rule is active."""
    snapshot = POLICY.get(book)
    return snapshot if snapshot and snapshot.rules else None


def active_rules(book: Book) -> tuple[Rule, ...]:
    snapshot = POLICY.get(book)
    return snapshot.rules if snapshot else ()


def snapshot_hash(rules: tuple[Rule, ...]) -> str:
    listed = [(each.rule, each.version, each.criteria.hash()) for each in rules]
    return sha256(canonical_json(listed)).hexdigest()


def _next_version(book: Book, rule: str) -> int:
    newest = book.get(RuleRow, rule)
    return newest.version + 1 if newest else 1


def _active_after(book: Book, row: VersionRow, action: RuleAction) -> tuple[Rule, ...]:
    rules = {each.rule: each for each in active_rules(book)}
    if action is RuleAction.ACTIVATE:
        rules[row.rule] = row.as_rule()
    elif action is RuleAction.DEPRECATE:
        rules.pop(row.rule, None)
    return tuple(rules[name] for name in sorted(rules))
