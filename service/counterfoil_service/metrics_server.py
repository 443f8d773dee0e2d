"""Serves the metrics port, and adds the metrics that are read from a server's state on a scrape."""

from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from prometheus_client import REGISTRY, start_http_server
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from counterfoil_service.integrity.core import Job
from counterfoil_service.rpc.backend import Backend
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.runtime.listening import split_address
from counterfoil_service.survey import Survey, Surveyor

POLL_SECONDS = 0.5

log = structlog.get_logger()


@contextmanager
def export_metrics(address: str, backend: Backend) -> Iterator[None]:
    """Serves metrics from a thread. They come from memory, so a database outage stops no scrape."""
    host, port = split_address("--metrics-listen", address)
    try:
        server, _ = start_http_server(port, host.strip("[]"))
    except OSError as error:
        raise OperatorError(
            f"--metrics-listen: cannot listen on {address}: {error.strerror}"
        ) from None
    surveyor = Surveyor(backend, backend.checkpoints, backend.monitor)
    backend.jobs.append(Job("survey", surveyor.survey_if_due, POLL_SECONDS))
    REGISTRY.register(state := _StateCollector(backend, surveyor))
    log.info("serving metrics", address=f"{host}:{server.server_port}")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
        REGISTRY.unregister(state)


class _StateCollector(Collector):
    def __init__(self, backend: Backend, surveyor: Surveyor) -> None:
        self._backend = backend
        self._surveyor = surveyor

    def collect(self) -> Iterator[Metric]:
        yield from _replica_metrics(self._backend)
        if survey := self._surveyor.latest:
            yield from _database_metrics(survey)


def _replica_metrics(backend: Backend) -> Iterator[Metric]:
    # This runs in the scrape's thread, so it copies what the event loop may change meanwhile.
    incidents = list(backend.monitor.incidents.live.values())
    yield Gauge(
        "counterfoil_queued_commands",
        "Commands that are accepted and not yet committed.",
        backend.writer.queued_commands,
    )
    yield Gauge(
        "counterfoil_open_incidents",
        "Incidents that nobody has resolved.",
        sum(not incident.resolution for incident in incidents),
    )
    yield Gauge(
        "counterfoil_problems",
        "Problems that keep this replica from checking or serving. The status lists them.",
        len(backend.problems.current()),
    )
    yield Gauge(
        "counterfoil_failing_checkpoints",
        "Ledgers whose last checkpoint this replica could not sign or store.",
        len(backend.checkpoints.failing),
    )


def _database_metrics(survey: Survey) -> Iterator[Metric]:
    yield Gauge(
        "counterfoil_unverified_records",
        "Records that are not yet verified and covered by a checkpoint.",
        survey.unverified_records,
    )
    yield Gauge(
        "counterfoil_checkpoint_age_seconds",
        "The age of the oldest record that no checkpoint covers, or 0.",
        survey.checkpoint_age_seconds,
    )
    yield Gauge(
        "counterfoil_sweep_age_seconds",
        "The longest that any ledger has gone without a finished sweep.",
        survey.sweep_age_seconds,
    )
    yield Counter(
        "counterfoil_blocked_edits", "Edits that the guards have refused.", survey.blocked_edits
    )
    yield Gauge(
        "counterfoil_overdue_refunds",
        "Refunds that are in flight past their due time.",
        survey.overdue_refunds,
    )
    yield Gauge(
        "counterfoil_survey_timestamp_seconds",
        "When the metrics that span all ledgers were last collected.",
        survey.time.timestamp(),
    )
