"""Metrics, traces and the health port, as Prometheus, a collector and a kubelet see them."""

import re
import socket
import subprocess
import sys
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import ProxyHandler, build_opener

import asyncpg
import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import tools
from tests.support.api import Api, Refused, ledger_id, ledger_locked, refused, tamper
from tests.support.harness import REPOSITORY, Server, ServerExited, execute, query, wait_until
from tests.support.movable_clock import MovableClock
from tests.support.paying import refund_in, settled
from tests.support.probes import announced, health_of

FLAGS = ("--metrics-listen", "127.0.0.1:0", "--health-listen", "127.0.0.1:0")
TRACE, PARENT = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"


def page(server):
    url = f"http://{announced(server, 'serving metrics')}/metrics"
    with build_opener(ProxyHandler({})).open(url) as reply:
        return reply.read().decode()


def metric(server, name, **labels):
    for family in text_string_to_metric_families(page(server)):
        for sample in family.samples:
            if (sample.name, sample.labels) == (f"counterfoil_{name}", labels):
                return sample.value
    return None


def wait_for(server, name, value, **labels):
    wait_until(lambda: metric(server, name, **labels) == value, f"{name} to be {value}")


@pytest.fixture(scope="module")
def spans():
    """A list of the spans that a collector has received. The collector's URL is `spans.url`."""

    class Spans(list):
        url = service = ""

    class Collector(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans:
                named = {each.key: each.value for each in resource.resource.attributes}
                received.service = named["service.name"].string_value
                received.extend(span for scope in resource.scope_spans for span in scope.spans)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    received = Spans()
    with ThreadingHTTPServer(("127.0.0.1", 0), Collector) as collector:
        received.url = f"http://127.0.0.1:{collector.server_port}/v1/traces"
        threading.Thread(target=collector.serve_forever, args=[0.05], daemon=True).start()
        yield received
        collector.shutdown()


@pytest.fixture(scope="module")
def quick_surveys(tmp_path_factory):
    """The environment for a server that hardly pauses between its surveys of all ledgers."""
    folder = tmp_path_factory.mktemp("quick-surveys")
    (folder / "sitecustomize.py").write_text(
        "from counterfoil_service import survey; survey.LONGEST_PAUSE_SECONDS = 0.1"
    )
    return {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def watched(postgres, tmp_path_factory, spans, quick_surveys):
    """A server that exports metrics and traces, and whose `clock` a test can move."""
    data_dir, database = tmp_path_factory.mktemp("watched") / "data", postgres.create_database()
    env = {"OTEL_BSP_SCHEDULE_DELAY": "50", "OTEL_SERVICE_NAME": "books", "no_proxy": "127.0.0.1"}
    flags, clock = [*FLAGS, "--trace-url", spans.url], MovableClock(data_dir.parent / "clock")
    with Server(data_dir, database, *flags, env=env | quick_surveys, clock=clock) as server:
        yield server


@pytest.fixture
def books(watched, ledger_name):
    return Api(watched.address, ledger_name).set_up()


def test_calls_are_counted_and_timed_under_labels_that_no_caller_chooses(watched, books):
    for _ in range(3):
        books.balance("cash")
    with refused("ACCOUNT_NOT_FOUND"):
        books.balance("made-up")
    assert metric(watched, "calls_total", method="GetBalance", code="OK") == 3
    assert metric(watched, "calls_total", method="GetBalance", code="NOT_FOUND") == 1
    assert metric(watched, "call_seconds_count", method="GetBalance") == 4
    assert metric(watched, "call_seconds_sum", method="GetBalance") > 0
    assert metric(watched, "group_commands_count") >= 5
    assert metric(watched, "group_retries_total", cause="conflict") == 0
    assert not re.search(f"made-up|{books.ledger}", page(watched))


def test_a_write_that_waits_is_in_the_queue_after_its_caller_has_given_up(watched, books):
    with ledger_locked(watched, books.ledger):
        with pytest.raises(Refused, match="DEADLINE_EXCEEDED"):
            books.post("cash", "income", "1", timeout=0.5)
        wait_for(watched, "queued_commands", 1)
        wait_for(watched, "calls_total", 1, method="PostTransaction", code="DEADLINE_EXCEEDED")
    wait_for(watched, "queued_commands", 0)
    assert metric(watched, "lock_wait_seconds_sum") > 0.2


def test_overdue_refunds_and_blocked_edits_are_counted(watched, books):
    books.post("cash", "alice", "300")
    refund_in(books, "APPROVED", settled(books))
    due_time = watched.clock.now() + timedelta(seconds=30)
    late, _ = (refund_in(books, "PROCESSING", settled(books), due_time=due_time) for _ in range(2))
    watched.clock.advance(30)
    wait_for(watched, "overdue_refunds", 2)
    books.CompleteRefund(refund_id=late.id)
    url, id = watched.database.admin_url, ledger_id(watched.database, books.ledger)
    with pytest.raises(asyncpg.RestrictViolationError):  # Citus counts one for each shard.
        execute(url, f"DELETE FROM ledger.entries WHERE ledger_id = {id}")
    wait_for(watched, "overdue_refunds", 1)
    wait_for(watched, "blocked_edits_total", 1)
    wait_for(watched, "unverified_records", 0)
    assert metric(watched, "overdue_refunds") == 1


def test_damage_shows_as_an_incident_and_as_records_without_a_checkpoint(
    start_server, clock, quick_surveys
):
    server = start_server(*FLAGS, clock=clock, env=quick_surveys)
    api = Api(server.address, "books").set_up()
    api.GetCheckpoint()
    assert metric(server, "open_incidents") == 0
    (anchor,) = (server.data_dir / "checkpoints").glob("books.*")
    before = anchor.read_bytes()
    position = api.post("cash", "income", "1").position
    api.GetCheckpoint()
    after = anchor.read_bytes()
    shift = f"UPDATE ledger.entries SET amount = amount + {{}} WHERE position = {position}"
    tamper(server.database, shift.format(7))
    anchor.write_bytes(before)  # As if the damage had come before the checkpoint.
    wait_for(server, "open_incidents", 1)
    wait_for(server, "failing_checkpoints", 1)
    clock.advance(30)
    wait_until(lambda: (metric(server, "checkpoint_age_seconds") or 0) > 30)
    wait_for(server, "unverified_records", 1)
    assert metric(server, "sweep_age_seconds") > 0

    anchor.write_bytes(after)  # As if another replica had been the first to sign after the repair.
    tamper(server.database, shift.format(-7))
    wait_for(server, "failing_checkpoints", 0)


def test_probes_and_metrics_answer_while_the_database_does_not(postgres, watched):
    probes, name = announced(watched, "serving health"), watched.database.name
    assert (health_of(probes), metric(watched, "serving")) == ("SERVING", 1)
    with pytest.raises(Refused, match="UNIMPLEMENTED"):
        Api(probes, "").ListLedgers()
    execute(postgres.admin_url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    try:
        ending = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1"
        query(postgres.admin_url, ending, name)
        wait_for(watched, "serving", 0)
        assert health_of(probes) == "NOT_SERVING"
        assert health_of(probes, "counterfoil.liveness") == "SERVING"
    finally:
        execute(postgres.admin_url, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    wait_for(watched, "serving", 1)


def test_the_alert_rules_and_the_docs_name_the_metrics_that_exist(watched, books):
    def names(text):
        return {re.sub("_(bucket|total)$", "", n) for n in re.findall(r"counterfoil_\w+", text)}

    wait_until(lambda: metric(watched, "survey_timestamp_seconds"))
    exported = names(" ".join(re.findall("# TYPE .*", page(watched))))
    assert names((REPOSITORY / "deploy/prometheus/alerts.yaml").read_text()) <= exported
    assert names((REPOSITORY / "docs/reference/metrics.md").read_text()) == exported


def test_promtool_finds_no_fault_in_the_metrics(watched, books):
    command = [tools.require("promtool"), "check", "metrics"]
    done = subprocess.run(command, input=page(watched), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_port_that_is_taken_is_named(start_server):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(ServerExited, match=f"--metrics-listen: cannot listen on {address}"):
            start_server("--metrics-listen", address)


def test_a_span_continues_the_trace_of_its_caller(watched, books, spans):
    def call(request_id, traceparent):
        headers = [("traceparent", traceparent), ("x-request-id", request_id)]
        with refused("ACCOUNT_NOT_FOUND"):
            Api(watched.address, books.ledger, headers).GetAccount(account="made-up")

    def attributes(span):
        return {each.key: each.value.string_value for each in span.attributes}

    def by_request():
        return {attributes(span)["counterfoil.request_id"]: span for span in list(spans)}

    call("unsampled", f"00-{TRACE}-{PARENT}-00")
    call("sampled", f"00-{TRACE}-{PARENT}-01")
    call("garbled", "00-nonsense")
    garbled = wait_until(lambda: by_request().get("garbled"), "the span")
    assert (garbled.parent_span_id, "unsampled" in by_request()) == (b"", False)
    span = by_request()["sampled"]
    assert (span.trace_id.hex(), span.parent_span_id.hex()) == (TRACE, PARENT)
    assert spans.service == "books"
    assert span.start_time_unix_nano < span.end_time_unix_nano
    assert attributes(span) == {
        "rpc.system.name": "grpc",
        "rpc.method": "counterfoil.v1.LedgerService/GetAccount",
        "rpc.response.status_code": "NOT_FOUND",
        "counterfoil.request_id": "sampled",
        "counterfoil.principal": "anonymous",
        "counterfoil.reason": "ACCOUNT_NOT_FOUND",
    }


def test_opentelemetry_is_not_loaded_unless_it_is_wanted():
    code = "import sys, counterfoil_service.server; sys.exit('opentelemetry' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
