"""A route joins one RPC of the API to its handler, and says who may call it."""

import typing
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor

from counterfoil_service.rpc.calls import Handler
from counterfoil_service.rpc.permissions import Requirement


@dataclass(frozen=True)
class Route:
    handler: Handler
    """Its `request` annotation says which RPC it serves, as no two RPCs share a request type."""
    requirement: Requirement
    _: KW_ONLY
    reads_database: bool = True
    """False if the RPC only writes, and replies from memory. The writer's queue limits those."""
    needs_every_key: bool = True
    """False if the RPC works even on a server that lacks one of the installation's keys."""
    waits_for_standby: bool = True
    """False if the RPC may show what it has read before a synchronous standby has that too."""
    has_own_queue: bool = False
    """True if requests are so large that other calls should not wait behind them in gRPC."""

    @cached_property
    def method(self) -> MethodDescriptor:
        request = typing.get_type_hints(self.handler)["request"].DESCRIPTOR
        services = request.file.services_by_name.values()
        methods: list[MethodDescriptor] = [each for service in services for each in service.methods]
        (method,) = (each for each in methods if each.input_type is request)
        return method


def by_service(routes: Iterable[Route]) -> dict[ServiceDescriptor, list[Route]]:
    """Groups routes by their gRPC service, in the order of the services' names."""
    grouped: dict[ServiceDescriptor, list[Route]] = {}
    for route in sorted(routes, key=lambda route: route.method.containing_service.name):
        grouped.setdefault(route.method.containing_service, []).append(route)
    return grouped
