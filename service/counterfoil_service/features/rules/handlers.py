"""The RPCs that manage versions of rules, read policy snapshots and lift exclusions."""

from datetime import timedelta
from functools import partial
from typing import Any

from counterfoil.v1 import policy_pb2 as pb
from counterfoil_service.domain.accounts.accounts import AccountAction, normal_account
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.domain.chain.money import normal_amount
from counterfoil_service.domain.chain.records import position_of
from counterfoil_service.domain.chain.true_time import CORRECTIONS, record_time_at
from counterfoil_service.domain.rules.criteria import Criteria, RuleCheck, RuleEffect, RuleSide
from counterfoil_service.domain.rules.policies import (
    POLICY,
    ChangeRule,
    DraftRule,
    PolicySnapshot,
    PolicySnapshotNotFound,
    RuleAction,
    RuleState,
    VersionRow,
    check_rule_name,
    find_version,
    newest_version,
)
from counterfoil_service.features.ledger.account_handlers import (
    parse_account_change,
    run_account_command,
)
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, hash_field, time_field, timestamp
from counterfoil_service.rpc.paging import Page
from counterfoil_service.store.queries import policies
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.ranges import position_before

MAX_LIST_ITEMS = 500
"""A longer list in a rule's criteria is refused before its items are parsed."""


async def create_rule(call: Call, request: pb.CreateRuleRequest) -> pb.CreateRuleResponse:
    rule, replayed = await _run_command(call, request.ledger, _parse_draft(request, None))
    return pb.CreateRuleResponse(rule=rule, replayed=replayed)


async def update_rule(call: Call, request: pb.UpdateRuleRequest) -> pb.UpdateRuleResponse:
    rule, replayed = await _run_command(
        call, request.ledger, _parse_draft(request, _parse_version(request))
    )
    return pb.UpdateRuleResponse(rule=rule, replayed=replayed)


async def activate_rule(call: Call, request: pb.ActivateRuleRequest) -> pb.ActivateRuleResponse:
    expected = request.criteria_hash and hash_field("criteria_hash", request.criteria_hash).hex()
    command = _parse_change(request, RuleAction.ACTIVATE, expected)
    rule, replayed = await _run_command(call, request.ledger, command)
    return pb.ActivateRuleResponse(rule=rule, replayed=replayed)


async def deprecate_rule(call: Call, request: pb.DeprecateRuleRequest) -> pb.DeprecateRuleResponse:
    rule, replayed = await _run_command(
        call, request.ledger, _parse_change(request, RuleAction.DEPRECATE)
    )
    return pb.DeprecateRuleResponse(rule=rule, replayed=replayed)


async def archive_rule(call: Call, request: pb.ArchiveRuleRequest) -> pb.ArchiveRuleResponse:
    rule, replayed = await _run_command(
        call, request.ledger, _parse_change(request, RuleAction.ARCHIVE)
    )
    return pb.ArchiveRuleResponse(rule=rule, replayed=replayed)


async def get_rule(call: Call, request: pb.GetRuleRequest) -> pb.GetRuleResponse:
    check_rule_name(request.rule)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        last = await read_state(connection, ledger, position, partial(requested_version, request))
        steps = await policies.version_history(connection, ledger, last)
    history = [
        pb.RuleChange(
            action=step.action,
            state=enum_name(step.state),
            criteria_hash=step.as_rule().criteria.hash(),
            position=step.position,
            record_time=timestamp(step.time),
            principal=step.principal,
            actor=step.actor,
            reason=step.reason,
        )
        for step in steps
    ]
    return pb.GetRuleResponse(rule=rule_version_message(last), history=history)


async def list_rules(call: Call, request: pb.ListRulesRequest) -> pb.ListRulesResponse:
    page = Page(request, start="")
    limits.check_text("rule", request.rule)
    state = enum_field(request, "state", RuleState) if request.state else None
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await policies.list_versions(
            connection, ledger, rule=request.rule, state=state, after=page.after, limit=page.limit
        )
    rules, token = page.fill(found, map(rule_version_message, found), lambda row: row.name)
    return pb.ListRulesResponse(rules=rules, next_page_token=token)


async def get_policy_snapshot(
    call: Call, request: pb.GetPolicySnapshotRequest
) -> pb.GetPolicySnapshotResponse:
    id, as_of = request.snapshot_id, time_field(request, "as_of")
    if id and as_of:
        raise InvalidArgument("give snapshot_id or as_of, not both", field="as_of")
    ledger = await call.ledger(request.ledger)
    snapshot: PolicySnapshot | None
    async with call.connection() as connection:
        if id:
            snapshot = await policies.read_policy_snapshot(connection, ledger, id)
        else:
            position = await position_to_read(connection, ledger)
            if as_of:
                corrections = await read_state(connection, ledger, position, CORRECTIONS.get)
                just_after = record_time_at(corrections, as_of) + timedelta.resolution
                position = await position_before(connection, ledger, just_after, position)
            snapshot = await read_state(connection, ledger, position, POLICY.get)
    if snapshot is None:
        raise PolicySnapshotNotFound(f"no rule was activated {'by then' if as_of else 'yet'}")
    return pb.GetPolicySnapshotResponse(snapshot=policy_snapshot_message(snapshot))


async def list_policy_snapshots(
    call: Call, request: pb.ListPolicySnapshotsRequest
) -> pb.ListPolicySnapshotsResponse:
    page = Page(request, start=0)
    size = min(page.size, policies.POLICY_SNAPSHOTS_PER_PAGE)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await policies.read_policy_snapshots(connection, ledger, page.after, size + 1)
    messages = map(policy_snapshot_message, found[:size])
    snapshots, token = page.fill(found, messages, lambda snapshot: position_of(snapshot.id))
    return pb.ListPolicySnapshotsResponse(snapshots=snapshots, next_page_token=token)


async def lift_exclusion(call: Call, request: pb.LiftExclusionRequest) -> pb.LiftExclusionResponse:
    command = parse_account_change(request, AccountAction.LIFT_EXCLUSION)
    account, replayed = await run_account_command(call, request.ledger, command)
    return pb.LiftExclusionResponse(account=account, replayed=replayed)


def requested_version(request: pb.GetRuleRequest | pb.TryRuleRequest, book: Book) -> VersionRow:
    """Returns the version that a request names, or the rule's newest if it names none."""
    if request.version:
        return find_version(book, request.rule, request.version)
    return newest_version(book, request.rule)


def rule_version_message(row: VersionRow) -> pb.RuleVersion:
    criteria = row.as_rule().criteria
    return pb.RuleVersion(
        rule=row.rule,
        version=row.version,
        state=enum_name(row.state),
        description=row.description,
        criteria=_criteria_message(criteria),
        criteria_hash=criteria.hash(),
        update_time=timestamp(row.time),
    )


def policy_snapshot_message(snapshot: PolicySnapshot) -> pb.PolicySnapshot:
    rules = [
        pb.ActiveRule(
            rule=each.rule,
            version=each.version,
            criteria=_criteria_message(each.criteria),
            criteria_hash=each.criteria.hash(),
        )
        for each in snapshot.rules
    ]
    return pb.PolicySnapshot(
        id=snapshot.id, hash=snapshot.hash, record_time=timestamp(snapshot.time), rules=rules
    )


async def _run_command(
    call: Call, ledger_name: str, command: DraftRule | ChangeRule
) -> tuple[pb.RuleVersion, bool]:
    """Returns the version as the command left it, and whether the command was a replay."""
    ledger = await call.ledger(ledger_name)
    outcome = await call.write(ledger, command)
    find = partial(find_version, rule=command.rule, version=outcome.record.event.version)
    async with call.connection() as connection:
        row = await read_state(connection, ledger, outcome.record.position, find)
    return rule_version_message(row), outcome.replayed


def _parse_version(request: Any) -> int:
    version: int = request.version
    if version < 1:
        raise InvalidArgument("version is required, and counts from 1", field="version")
    return version


def _parse_draft(
    request: pb.CreateRuleRequest | pb.UpdateRuleRequest, version: int | None
) -> DraftRule:
    try:
        criteria = _parse_criteria(request.criteria)
    except Refusal as refusal:
        raise refusal.in_field("criteria") from None
    return DraftRule(
        request.rule,
        criteria,
        request.description,
        version,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )


def _parse_change(request: Any, action: RuleAction, criteria_hash: str = "") -> ChangeRule:
    return ChangeRule(
        request.rule,
        _parse_version(request),
        action,
        request.reason,
        criteria_hash,
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )


def _parse_criteria(given: pb.RuleCriteria) -> Criteria:
    def sorted_list(field: str, parse: Any = normal_account) -> tuple[str, ...]:
        """Sorts a list and drops repeats, so that equivalent criteria have the same hash."""
        limits.check_size(field, len(getattr(given, field)), MAX_LIST_ITEMS, "items")
        return tuple(sorted({parse(field, text) for text in getattr(given, field)}))

    criteria = Criteria(
        check=enum_field(given, "check", RuleCheck),
        effect=enum_field(given, "effect", RuleEffect) if given.effect else RuleEffect.DENY,
        side=enum_field(given, "side", RuleSide) if given.side else RuleSide.DEBIT,
        accounts=sorted_list("accounts"),
        except_accounts=sorted_list("except_accounts"),
        currency=given.currency and normal_currency("currency", given.currency),
        except_reversals=given.except_reversals,
        amount=given.amount and normal_amount("amount", given.amount),
        count=given.count,
        day_offset=given.day_offset,
        window_seconds=given.window_seconds,
        counterparties=sorted_list("counterparties"),
        reference_types=sorted_list("reference_types", _required_text),
        metadata_keys=sorted_list("metadata_keys", _required_text),
    )
    criteria.validate()
    return criteria


def _required_text(field: str, text: str) -> str:
    limits.require_text(field, text)
    return text


def _criteria_message(criteria: Criteria) -> pb.RuleCriteria:
    fields = {name: getattr(criteria, name) for name in criteria.__struct_fields__}
    enums = {name: enum_name(fields[name]) for name in ("check", "effect", "side")}
    return pb.RuleCriteria(**fields | enums)
