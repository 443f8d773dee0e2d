"""The code that the handlers of payments, refunds and disputes share."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from enum import StrEnum
from functools import partial
from typing import Any, TypeVar

from google.protobuf.message import Message

from counterfoil.v1 import payment_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.commands import Command, Outcome
from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal
from counterfoil_service.domain.chain.money import normal_amount, normal_amount_or_zero
from counterfoil_service.domain.posting.allocation import normal_percent
from counterfoil_service.features.ledger.overrides import audit_overrides_now
from counterfoil_service.features.payments import step_queries
from counterfoil_service.features.payments.model import find_payment
from counterfoil_service.features.payments.shares import MAX_SPLITS, Split
from counterfoil_service.features.payments.step_queries import Step
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import enum_field, enum_name, period_fields, timestamp
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import Filter
from counterfoil_service.store.queries.loader import read_state

M = TypeVar("M", bound=Message)

ToMessages = Callable[[Connection, Ledger, Sequence[Step], datetime], Awaitable[list[M]]]
"""A function that turns rows into messages. The time decides what is expired or overdue."""


async def write_step(
    call: Call,
    ledger_name: str,
    command: Command,
    kind: type[Step],
    to_messages: ToMessages[Step, M],
) -> tuple[M, bool]:
    """Runs a command, and returns the message of what it changed and whether it was a replay.

    The message shows the state just after the command, so a retry gets the same one.
    """
    ledger = await call.ledger(ledger_name)
    outcome = await call.write(ledger, command)
    if getattr(command, "override_min_balance", False):
        await audit_overrides_now(call.backend, ledger, outcome.record.position)
    return await step_message(call, ledger, outcome, kind, to_messages), outcome.replayed


async def step_message(
    call: Call, ledger: Ledger, outcome: Outcome, kind: type[Step], to_messages: ToMessages[Step, M]
) -> M:
    async with call.connection() as connection:
        row = await step_queries.read_step(connection, ledger, kind, outcome.record.position)
        (message,) = await to_messages(connection, ledger, [row], row.time)
    return message


async def list_filter(
    connection: Connection,
    ledger: Ledger,
    position: int,
    request: pb.ListRefundsRequest | pb.ListDisputesRequest,
    kind: type[Step],
    states: type[StrEnum],
) -> Filter:
    """Returns a filter for the refunds or disputes of a request's period, state and payment."""
    where = step_queries.newest_steps(kind, ledger, position, period_fields(request))
    if request.state:
        where.add("state = {}", enum_field(request, "state", states))
    if request.payment_id:
        find = partial(find_payment, id=request.payment_id)
        where.add("payment_id = {}", (await read_state(connection, ledger, position, find)).id)
    return where


async def history_messages(
    connection: Connection, ledger: Ledger, last: Step, message_type: Callable[..., M]
) -> list[M]:
    rows = await step_queries.read_history(connection, ledger, last)
    return [history_message(row, message_type) for row in rows]


def history_message(row: Step, message_type: Callable[..., M]) -> M:
    return message_type(
        state=enum_name(row.state),
        position=row.position,
        record_time=timestamp(row.time),
        principal=row.principal,
        actor=row.actor,
        reason=row.reason,
        action=row.action,
    )


def require_id_or_reference(id_field: str, id: str, gateway_reference: str) -> None:
    if not id and not gateway_reference:
        raise InvalidArgument(f"{id_field} or gateway_reference is required", field=id_field)
    limits.check_text("gateway_reference", gateway_reference)


def splits_field(request: Any) -> tuple[Split, ...]:
    """Parses a request's `splits`. A refusal says which split is wrong."""
    is_capture = hasattr(request, "omit_zero_splits")
    limits.check_size("splits", len(request.splits), MAX_SPLITS, "items")
    splits: list[Split] = []
    try:
        for split in request.splits:
            account = normal_account("account", split.account)
            if split.percent and not is_capture:
                raise InvalidArgument("only a capture's splits take a percent", field="percent")
            if split.percent:
                fixed = split.amount and normal_amount_or_zero("amount", split.amount)
                splits.append(Split(account, fixed, normal_percent(split.percent)))
            elif is_capture and request.omit_zero_splits:
                splits.append(Split(account, normal_amount_or_zero("amount", split.amount)))
            else:
                splits.append(Split(account, normal_amount("amount", split.amount)))
    except Refusal as refusal:
        raise refusal.in_field(f"splits[{len(splits)}]") from None
    return tuple(splits)


def draw_on_field(request: Any) -> str:
    return normal_account("draw_on", request.draw_on) if request.draw_on else ""


def split_messages(splits: Sequence[Split]) -> list[pb.PaymentSplit]:
    return [pb.PaymentSplit(account=split.account, amount=split.amount) for split in splits]
