"""The RPCs that set and read a ledger's refund policy."""

from google.protobuf.duration_pb2 import Duration

from counterfoil.v1 import payment_pb2 as pb
from counterfoil_service.domain.accounts.currencies import normal_currency
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import normal_amount_or_zero, normal_decimal
from counterfoil_service.features.ledger.ledger_handlers import position_to_read
from counterfoil_service.features.refunds.policy import (
    MAX_THRESHOLDS,
    REFUND_POLICY,
    AutomaticLimit,
    RefundPolicy,
    SetRefundPolicy,
    Threshold,
)
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import duration_field
from counterfoil_service.store.queries.loader import read_state


async def set_refund_policy(
    call: Call, request: pb.SetRefundPolicyRequest
) -> pb.SetRefundPolicyResponse:
    if not request.HasField("policy"):
        raise InvalidArgument("policy is required", field="policy")
    limits.check_size("thresholds", len(request.policy.thresholds), MAX_THRESHOLDS, "items")
    limits.check_size("automatic", len(request.policy.automatic), MAX_THRESHOLDS, "items")
    due_period = duration_field(request.policy, "due_period")
    if due_period and due_period.microseconds:
        raise InvalidArgument("due_period must be whole seconds", field="due_period")
    command = SetRefundPolicy(
        thresholds=tuple(map(_parse_threshold, request.policy.thresholds)),
        due_seconds=int(due_period.total_seconds()) if due_period else None,
        reason=request.reason,
        automatic=tuple(map(_parse_limit, request.policy.automatic)),
        idempotency_key=request.idempotency_key,
        actor=request.actor,
    )
    outcome = await call.write(await call.ledger(request.ledger), command)
    policy = outcome.record.event.policy(outcome.record.position)
    return pb.SetRefundPolicyResponse(policy=_policy_message(policy), replayed=outcome.replayed)


async def get_refund_policy(
    call: Call, request: pb.GetRefundPolicyRequest
) -> pb.GetRefundPolicyResponse:
    ledger = await call.ledger(request.ledger)
    async with call.connection() as connection:
        position = await position_to_read(connection, ledger)
        policy = await read_state(connection, ledger, position, REFUND_POLICY.get)
    return pb.GetRefundPolicyResponse(policy=_policy_message(policy))


def _parse_threshold(given: pb.RefundThreshold) -> Threshold:
    currency = normal_currency("currency", given.currency)
    return Threshold(currency, normal_decimal("above", given.above), given.approvals)


def _parse_limit(given: pb.AutomaticRefundLimit) -> AutomaticLimit:
    currency = normal_currency("currency", given.currency)
    return AutomaticLimit(currency, normal_amount_or_zero("up_to", given.up_to))


def _policy_message(policy: RefundPolicy) -> pb.RefundPolicy:
    return pb.RefundPolicy(
        thresholds=[
            pb.RefundThreshold(currency=each.currency, above=each.above, approvals=each.approvals)
            for each in policy.thresholds
        ],
        due_period=Duration(seconds=policy.due_seconds),
        position=policy.position,
        automatic=[
            pb.AutomaticRefundLimit(currency=each.currency, up_to=each.up_to)
            for each in policy.automatic or ()
        ],
    )
