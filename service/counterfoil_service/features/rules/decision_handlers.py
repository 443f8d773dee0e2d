"""The RPCs that list and explain decisions, and that try a rule on past transactions."""

from contextlib import aclosing
from functools import partial

import msgspec

from counterfoil.v1 import policy_pb2 as pb
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, quoted
from counterfoil_service.domain.chain.records import Decision, Event, Record
from counterfoil_service.domain.posting import transactions
from counterfoil_service.domain.rules.decisions import (
    ID_PREFIX,
    DecisionNotFound,
    DecisionRow,
    Denied,
)
from counterfoil_service.domain.rules.judging import Inputs, Result, RuleOutcome, judge
from counterfoil_service.domain.rules.policies import PolicySnapshot, check_rule_name, snapshot_hash
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.rules import decision_queries
from counterfoil_service.features.rules.handlers import (
    policy_snapshot_message,
    requested_version,
    rule_version_message,
)
from counterfoil_service.features.rules.trial import Trial
from counterfoil_service.features.rules.trial_queries import run_trial
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_name, period_fields, timestamp
from counterfoil_service.rpc.paging import DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE, REPLY_BYTES, Page
from counterfoil_service.store.queries.loader import read_state
from counterfoil_service.store.queries.policies import read_policy_snapshot
from counterfoil_service.store.queries.ranges import positions_between
from counterfoil_service.store.queries.records import read_all_records

MAX_ACCOUNTS_SHOWN = 10


async def explain(call: Call, request: pb.ExplainRequest) -> pb.ExplainResponse:
    limits.require_text("id", request.id)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        found = await decision_queries.decisions_about(connection, ledger, request.id)
        if not found:
            raise DecisionNotFound(
                f"there is no decision about {quoted(request.id)}; give the id of a decision, "
                "transaction, payment or refund. There is no decision for a lost dispute, or for "
                "money that moved while no rule was active"
            )
        ((row, record),) = await decision_queries.read_decisions(connection, ledger, found[:1])
        others = await read_all_records(connection, ledger, found[1:])
        recorded = _recorded_decision(record)
        snapshot = await read_policy_snapshot(connection, ledger, recorded.snapshot_id)
        replayed = await decision_queries.replay_decision(connection, ledger, record)
    return pb.ExplainResponse(
        decision=_decision_message(row, record, snapshot),
        snapshot=policy_snapshot_message(snapshot),
        reproduced=replayed == row and snapshot_hash(snapshot.rules) == recorded.snapshot_hash,
        other_decision_ids=[other.id(ID_PREFIX) for other in others],
    )


async def list_decisions(call: Call, request: pb.ListDecisionsRequest) -> pb.ListDecisionsResponse:
    page, period = Page(request, start=0), period_fields(request)
    limits.check_text("denied_key", request.denied_key)
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        head = await position_to_read(connection, ledger)
        after, through = await positions_between(connection, ledger, period, head)
        found = await decision_queries.find_decisions(
            connection,
            ledger,
            denied=request.denied,
            denied_key=request.denied_key,
            after=max(after, page.after),
            through=through,
            limit=page.limit,
        )
        messages, snapshot = [], None
        for row, record in await decision_queries.read_decisions(connection, ledger, found):
            id = _recorded_decision(record).snapshot_id
            if snapshot is None or snapshot.id != id:
                snapshot = await read_policy_snapshot(connection, ledger, id)
            messages.append(_decision_message(row, record, snapshot))
    listed, token = page.fill(found, messages, lambda position: position)
    return pb.ListDecisionsResponse(decisions=listed, next_page_token=token)


async def try_rule(call: Call, request: pb.TryRuleRequest) -> pb.TryRuleResponse:
    check_rule_name(request.rule)
    if not 0 <= request.max_denials <= MAX_PAGE_SIZE:
        raise InvalidArgument(
            f"max_denials must be from 0 to {MAX_PAGE_SIZE:,}", field="max_denials"
        )
    period, max_denials = period_fields(request), request.max_denials or DEFAULT_PAGE_SIZE
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        head = await position_to_read(connection, ledger)
        row = await read_state(connection, ledger, head, partial(requested_version, request))
        positions = await positions_between(connection, ledger, period, head)
    trial, reply = Trial(row.as_rule()), pb.TryRuleResponse(rule=rule_version_message(row))
    size_bytes = reply.ByteSize()
    async with aclosing(run_trial(call.backend.database, ledger, trial, *positions)) as denials:
        async for record, result in denials:
            denial = pb.TrialDenial(
                transaction_id=record.id(transactions.ID_PREFIX),
                record_time=timestamp(record.time),
                accounts=result.accounts[:MAX_ACCOUNTS_SHOWN],
                message=result.message,
            )
            size_bytes += denial.ByteSize()
            if len(reply.denials) == max_denials or size_bytes > REPLY_BYTES:
                reply.denials_truncated = True
                break
            reply.denials.append(denial)
    # The denial that did not fit in the reply is not counted as tried.
    reply.transactions_tried = trial.tried - reply.denials_truncated
    return reply


def _recorded_decision(record: Record[Event]) -> Decision:
    event = record.event
    decision = event.decision if isinstance(event, Denied) else record.content.decision
    if decision is None:
        raise BrokenRecord(f"record {record.position} holds no decision; run Verify")
    return decision


def _decision_message(
    row: DecisionRow, record: Record[Event], snapshot: PolicySnapshot
) -> pb.Decision:
    recorded, inputs = _recorded_decision(record), msgspec.json.decode(row.inputs, type=Inputs)
    if len(recorded.results) != len(snapshot.rules):
        raise BrokenRecord(
            f"policy snapshot {snapshot.id} does not have the rules that record "
            f"{record.position} was judged by; run Verify"
        )
    return pb.Decision(
        id=record.id(ID_PREFIX),
        position=record.position,
        record_time=timestamp(record.time),
        allowed=not isinstance(record.event, Denied),
        subject_id=_subject_id(record),
        denied_key=row.denied_key,
        principal=record.content.principal,
        actor=record.content.actor,
        snapshot_id=recorded.snapshot_id,
        snapshot_hash=recorded.snapshot_hash,
        inputs=_inputs_message(inputs),
        results=[
            _result_message(judge(rule, inputs), RuleOutcome(outcome))
            for rule, outcome in zip(snapshot.rules, recorded.results, strict=True)
        ],
    )


def _subject_id(record: Record[Event]) -> str:
    """Returns the id of the transaction or hold that was allowed, or "" for a denial."""
    event = record.event
    if event.id_prefix:
        return record.id(event.id_prefix)
    return getattr(event, "payment_id", "") or getattr(event, "refund_id", "")


def _result_message(result: Result, recorded: RuleOutcome) -> pb.RuleResult:
    """Reports the recorded outcome. The accounts and the message come from judging again."""
    return pb.RuleResult(
        rule=result.rule.rule,
        version=result.rule.version,
        effect=enum_name(result.rule.criteria.effect),
        outcome=enum_name(recorded),
        accounts=result.accounts[:MAX_ACCOUNTS_SHOWN],
        message=result.message,
    )


def _inputs_message(inputs: Inputs) -> pb.DecisionInputs:
    return pb.DecisionInputs(
        kind=enum_name(inputs.kind),
        legs=[
            pb.DecisionLeg(
                account=leg.account,
                side=enum_name(leg.side),
                amount=leg.amount,
                currency=leg.currency,
            )
            for leg in inputs.legs
        ],
        reference_type=inputs.reference_type,
        reference_id=inputs.reference_id,
        metadata_keys=inputs.metadata_keys,
        usage=[
            pb.LimitUsage(
                rule=each.rule,
                account=each.account,
                used=each.used,
                start_time=timestamp(each.start_time),
            )
            for each in inputs.usage
        ],
    )
