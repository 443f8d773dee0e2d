"""The RPC that posts an allocation."""

from typing import Any

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil_service.domain.accounts.accounts import normal_account
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.domain.chain.money import normal_amount, normal_amount_or_zero
from counterfoil_service.domain.posting.allocation import (
    MAX_DESTINATIONS,
    MAX_SOURCES,
    Destination,
    PostAllocation,
    Source,
    normal_percent,
)
from counterfoil_service.features.ledger import postings
from counterfoil_service.rpc.calls import Call
from counterfoil_service.rpc.fields import time_field
from counterfoil_service.rpc.private_data import private_data_field


async def post_allocation(
    call: Call, request: pb.PostAllocationRequest
) -> pb.PostAllocationResponse:
    command = PostAllocation(
        sources=sources_field(request),
        destinations=_destinations_field(request),
        amount=request.amount and normal_amount("amount", request.amount),
        effective_time=time_field(request, "effective_time"),
        description=request.description,
        reference_type=request.reference_type,
        reference_id=request.reference_id,
        metadata=dict(request.metadata) or None,
        override_min_balance=request.override_min_balance,
        reason=request.reason,
        idempotency_key=postings.key_of(request, validate_only=request.validate_only),
        actor=request.actor,
        private_data=private_data_field(request),
    )
    reply = pb.PostAllocationResponse()
    await postings.post(call, request, command, reply)
    return reply


def sources_field(request: Any) -> tuple[Source, ...]:
    """Parses a request's `sources`. A refusal says which source is wrong."""
    limits.check_size("sources", len(request.sources), MAX_SOURCES, "items")
    sources: list[Source] = []
    try:
        for source in request.sources:
            up_to = source.up_to and normal_amount_or_zero("up_to", source.up_to)
            sources.append(Source(normal_account("account", source.account), up_to))
    except Refusal as refusal:
        raise refusal.in_field(f"sources[{len(sources)}]") from None
    return tuple(sources)


def _destinations_field(request: pb.PostAllocationRequest) -> tuple[Destination, ...]:
    limits.check_size("destinations", len(request.destinations), MAX_DESTINATIONS, "items")
    destinations: list[Destination] = []
    try:
        for given in request.destinations:
            limits.check_text("description", given.description, limits.DESCRIPTION_CHARACTERS)
            destination = Destination(
                normal_account("account", given.account),
                given.percent and normal_percent(given.percent),
                given.fixed and normal_amount_or_zero("fixed", given.fixed),
                given.description,
            )
            destinations.append(destination)
    except Refusal as refusal:
        raise refusal.in_field(f"destinations[{len(destinations)}]") from None
    return tuple(destinations)
