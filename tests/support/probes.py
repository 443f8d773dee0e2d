"""Asks a server about its health, as an orchestrator would."""

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from counterfoil.v1.integrity_pb2 import INTEGRITY_STATE_DEGRADED, INTEGRITY_STATE_HEALTHY
from tests.support.harness import TIMEOUT_SECONDS, wait_until


def announced(server, event):
    """Returns the address in the server's log line for an event, such as `serving metrics`."""
    return next(line["address"] for line in server.logs() if line.get("event") == event)


def health_of(address, service=""):
    with grpc.insecure_channel(address) as channel:
        reply = HealthStub(channel).Check(HealthCheckRequest(service=service), TIMEOUT_SECONDS)
    return HealthCheckResponse.ServingStatus.Name(reply.status)


def wait_for_health(status, *servers):
    wait_until(
        lambda: all(health_of(each.address) == status for each in servers), f"health to be {status}"
    )


def problems_of(api):
    """Returns the problems that the integrity status lists, as one text."""
    status = api.GetIntegrityStatus(ledger="")
    assert not status.problems or status.state == INTEGRITY_STATE_DEGRADED
    return "\n".join(status.problems)


def wait_for_problem(api, words):
    wait_until(lambda: words in problems_of(api), f"the status to say {words!r}")


def wait_until_healthy(api):
    """Waits until the server is healthy, and asserts that it never had an incident."""
    wait_until(lambda: api.GetIntegrityStatus(ledger="").state == INTEGRITY_STATE_HEALTHY, "health")
    wait_until(lambda: health_of(api.address) == "SERVING", "health to say SERVING")
    assert not api.ListIncidents(ledger="").incidents
