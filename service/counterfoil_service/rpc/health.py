"""Keeps the standard gRPC health service up to date with outages and open incidents."""

import asyncio

import structlog
from grpc_health.v1.health import aio
from grpc_health.v1.health_pb2 import HealthCheckResponse

from counterfoil_service.rpc.backend import Backend

INTEGRITY = "counterfoil.integrity"
"""The health service that says NOT_SERVING while an incident is open.

It is separate from overall health, so that an orchestrator does not kill the server that is
reporting the damage.
"""
INTERVAL_SECONDS = 0.1

log = structlog.get_logger()


async def set_health(health: aio.HealthServicer, services: list[str], serving: bool) -> None:
    status = HealthCheckResponse.SERVING if serving else HealthCheckResponse.NOT_SERVING
    for service in services:
        await health.set(service, status)


async def keep_health(health: aio.HealthServicer, services: list[str], backend: Backend) -> None:
    was_intact = was_serving = None
    while True:
        outage = backend.problems.outage()
        if was_serving != (serving := not outage):
            if outage:
                log.warning("out of service", problem=outage)
            elif was_serving is not None:
                log.warning("back in service")
            await set_health(health, services, serving)
        if was_intact != (intact := not backend.monitor.incidents.any_open()):
            await set_health(health, [INTEGRITY], intact)
        was_intact, was_serving = intact, serving
        await asyncio.sleep(INTERVAL_SECONDS)
