"""The server as an operator meets it: grpcurl, logs, signals, and refusals to start."""

import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import psutil
import pytest

from tests.support import tools
from tests.support.api import Api, Refused, entries, ledger_locked
from tests.support.harness import TIMEOUT_SECONDS, Server, ServerExited, query, run, wait_until

SERVICE = "counterfoil.v1.LedgerService"


@pytest.fixture
def grpcurl(server):
    program = tools.require("grpcurl")

    def call(*words, **request):
        data = ["-d", json.dumps(request)] if request else []
        command = [program, "-plaintext", *data, server.address, *words]
        done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)
        return done.stdout + done.stderr

    return call


def test_grpcurl_finds_and_describes_every_service(grpcurl):
    services = grpcurl("list").split()
    assert {SERVICE, "grpc.health.v1.Health"} <= set(services)
    assert grpcurl("describe").count(" is a service:") == len(services)
    assert "string idempotency_key" in grpcurl("describe", "counterfoil.v1.PostTransactionRequest")


@pytest.mark.parametrize("service", ["", SERVICE])
def test_grpcurl_checks_health(grpcurl, service):
    reply = grpcurl("grpc.health.v1.Health/Check", service=service)
    assert json.loads(reply) == {"status": "SERVING"}


def test_grpcurl_posts_reads_errors_and_verifies(grpcurl, api):
    def call(method, **request):
        return grpcurl(f"{SERVICE}/{method}", ledger=api.ledger, **request)

    posted = call("PostTransaction", idempotency_key="a", entries=entries("cash", "bob", "1"))
    assert json.loads(posted)["transaction"]["hash"] == api.head().hash
    refused = call("PostTransaction", idempotency_key="b", entries=entries("bob", "cash", "2"))
    assert "Code: FailedPrecondition" in refused
    assert '"reason":"INSUFFICIENT_FUNDS"' in refused.replace(" ", "")
    assert json.loads(call("Verify"))["valid"] is True
    unseen = {"position": 99, "hash": "0" * 64}
    assert json.loads(call("Verify", expected=unseen))["valid"] is False


def test_logs_are_json_and_each_call_has_its_request_id(server, api):
    for given in (api.ledger, 'not "an" id'):
        Api(server.address, api.ledger, [("x-request-id", given)]).head()
    api.head()
    lines = [json.loads(line) for line in server.output().splitlines()]
    ids = [line["request_id"] for line in lines if line.get("method") == "GetLedger"][-3:]
    assert ids[0] == api.ledger
    assert ids[1] != ids[2] and ids[1].isalnum() and ids[2].isalnum()


def test_sigterm_finishes_an_accepted_write(start_server):
    server = start_server()
    api, url = Api(server.address, "books").set_up(), server.database.admin_url
    blocker = run(asyncpg.connect(url))
    run(blocker.execute("BEGIN; LOCK ledger.entries IN SHARE MODE"))
    with ThreadPoolExecutor() as pool:
        posting = pool.submit(api.post, "cash", "income", "1")
        waiting = """
            SELECT FROM pg_locks JOIN pg_database ON pg_database.oid = database
            WHERE NOT granted AND relation = 'ledger.entries'::regclass AND datname = $1
        """
        wait_until(lambda: query(url, waiting, server.database.name), "the write to wait")
        server.process.send_signal(signal.SIGTERM)
        wait_until(lambda: "stopping" in [line["event"] for line in server.logs()])
        run(blocker.close())
        position = posting.result().position
    assert server.process.wait(TIMEOUT_SECONDS) == 0
    assert len(query(url, "SELECT FROM ledger.entries WHERE position = $1", position)) == 2


def test_a_server_exits_anyway_if_the_database_holds_up_its_stop(start_server, tmp_path):
    short_limit = "from counterfoil_service import server; server.STOP_SECONDS = 0.5"
    (tmp_path / "sitecustomize.py").write_text(short_limit)
    server = start_server(env={"PYTHONPATH": str(tmp_path)})
    api = Api(server.address, "books").set_up()
    with ledger_locked(server, "books"):
        with pytest.raises(Refused, match="DEADLINE_EXCEEDED"):
            api.post("cash", "income", "1", timeout=0.3)
        assert server.stop() == 1
    assert "gave up stopping" in server.output()


def test_a_forgotten_database_url_starts_no_empty_postgres_beside_the_checkpoints(server):
    forgetful = Server(server.data_dir)
    for command in (["keys", "rotate", "record"], ["repair"], ["serve", "--listen=127.0.0.1:0"]):
        refusal = forgetful.administer(*command)
        assert (refusal.returncode, "Give --database-url" in refusal.stderr) == (1, True)
    assert not (server.data_dir / "postgres").exists()


def test_the_embedded_postgres_is_picked_up_after_kill_9_and_stops_with_the_server(start_server):
    server = start_server(embedded=True)
    api = Api(server.address, "books").set_up()
    api.post("cash", "income", "1")
    (pid_file,) = server.data_dir.rglob("postmaster.pid")
    server.kill()
    server.start()
    postgres = psutil.Process(int(pid_file.read_text().split()[0]))
    api = Api(server.address, "books")
    api.post("cash", "income", "1")
    assert (api.balance("cash"), api.findings()) == ("2.00", [])
    assert server.stop() == 0
    assert not pid_file.exists()
    wait_until(lambda: has_ended(postgres), "Postgres to end")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_role_with_excess_privileges_works_but_logs_a_warning(start_server, database, server):
    def warnings(server):
        return [line["excess"] for line in server.logs() if "stronger" in line["event"]]

    strong = start_server(database_url=database.admin_url)
    assert (warnings(strong), warnings(server)) == ([["it is a superuser"]], [])
    assert Api(strong.address, "books").set_up().findings() == []


def test_a_server_with_other_keys_than_the_databases_refuses_to_start(start_server, server):
    with pytest.raises(ServerExited, match="same keys") as caught:
        start_server(database=server.database)
    assert caught.value.exit_code != 0 and "Traceback" not in str(caught.value)


def test_a_port_in_use_is_explained(start_server, server):
    with pytest.raises(ServerExited, match=f"cannot listen on {server.address}") as caught:
        start_server("--listen", server.address)
    assert caught.value.exit_code != 0 and "Traceback" not in str(caught.value)
