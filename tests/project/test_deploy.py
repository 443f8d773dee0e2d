"""The files in deploy/ and the commands of the docs, as far as they go without a container."""

import ipaddress
import os
import re
import shutil
import subprocess
import sys
from string import Template

import asyncpg
import grpc
import pytest
import yaml
from cryptography import x509

from counterfoil_service.store.embedded.server import binary
from tests.support import samples, tools
from tests.support.api import Api, refused
from tests.support.credentials import Authority, bearing, make_token
from tests.support.harness import (
    BIN,
    REPOSITORY,
    Server,
    environment,
    execute,
    running_postgres,
    url_with,
)
from tests.support.probes import announced, health_of

DEPLOY = REPOSITORY / "deploy"
MANIFESTS = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
PASSWORDS = {"OWNER_PASSWORD": "owner-secret", "SERVER_PASSWORD": "server-secret"}


def succeed(*command, cwd=DEPLOY, **variables):
    path = os.pathsep.join([str(BIN), str(binary("psql").parent), os.environ["PATH"]])
    env = environment(PATH=path, **variables)
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def documented(page, word):
    """A command that runs the one block of a page that has a word."""
    blocks = re.findall(
        r"```sh\n(.*?)```", (REPOSITORY / "docs/operations" / page).read_text(), re.DOTALL
    )
    (block,) = [block for block in blocks if word in block]
    return "sh", "-euc", block


def on_loopback(variables):
    """The image's settings and a container's, with each address swapped for a free local one."""
    image = dict(re.findall(r"(COUNTERFOIL_\w+)=(\S+)", (DEPLOY / "Dockerfile").read_text()))
    return {
        name: "127.0.0.1:0" if name.endswith("_LISTEN") else value
        for name, value in (image | variables).items()
    }


@pytest.mark.parametrize(
    "command",
    [
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "compose.yaml"],
        ["kubernetes-validate", "--strict", "-k", "1.30", *MANIFESTS],
        ["kubernetes-validate", "--strict", "-k", "1.37", *MANIFESTS],
    ],
    ids=["compose", "oldest kubernetes", "newest kubernetes"],
)
def test_a_linter_finds_nothing(command):
    assert "WARN" not in succeed(*command)


def test_each_alert_fires_when_it_should_and_not_before():
    succeed(tools.require("promtool"), "test", "rules", "prometheus/alerts_test.yaml")
    rules, cases = ((DEPLOY / f"prometheus/alerts{n}.yaml").read_text() for n in ("", "_test"))
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r'alertname="(\w+)', cases))


def test_the_image_is_built_from_files_that_exist_and_reach_the_builder():
    copies = re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", (DEPLOY / "Dockerfile").read_text())
    sources = set(" ".join(copies).split())
    allowed = re.findall(r"(?m)^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text())
    assert sources == set(allowed)
    assert [source for source in sources if not (REPOSITORY / source).exists()] == []


def test_a_pod_serves_on_its_secrets_and_answers_its_probes(start_server, database, tmp_path):
    documents = yaml.safe_load_all((DEPLOY / "kubernetes/server.yaml").read_text())
    (replicas,) = [each for each in documents if each["kind"] == "StatefulSet"]
    (container,) = replicas["spec"]["template"]["spec"]["containers"]
    succeed(*documented("deployment.md", "record-0001.key"), cwd=tmp_path)
    (mounted := tmp_path / "data/keys").mkdir(parents=True)
    for key in (tmp_path / "keys").iterdir():
        (mounted / key.name).symlink_to(key)  # As a kubelet lays a Secret out.
    authority = Authority(tmp_path, "cluster")
    certificate, key = authority.issue("server", x509.IPAddress(ipaddress.ip_address("127.0.0.1")))
    files = {"/etc/counterfoil/tls/tls.crt": certificate, "/etc/counterfoil/tls/tls.key": key}
    given = {each["name"]: each["value"] for each in container["env"] if "value" in each}
    env = on_loopback({name: str(files.get(value, value)) for name, value in given.items()})
    written = mounted.stat().st_mtime_ns

    server = start_server(database=database, data_dir=mounted.parent, env=env)

    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        target = container[probe]["grpc"]
        assert f"HEALTH_LISTEN=0.0.0.0:{target['port']}" in (DEPLOY / "Dockerfile").read_text()
        address = announced(server, "serving health")
        assert health_of(address, target.get("service", "")) == "SERVING"
    trust = grpc.ssl_channel_credentials(authority.file.read_bytes())
    with grpc.secure_channel(server.address, trust) as channel:
        with refused("UNAUTHENTICATED"):
            Api(server.address, "shop", channel=channel).CreateLedger()
        headers = [("authorization", f"Bearer {make_token(server, 'ops', 'admin')}")]
        api = Api(server.address, "shop", headers, channel).set_up()
        assert api.GetCheckpoint().verifier_key == (tmp_path / "owner.key").read_text().strip()
    assert mounted.stat().st_mtime_ns == written


class Stack:
    """The services of compose.yaml as processes, on a Postgres of their own."""

    def __init__(self, admin_url, directory):
        self.admin_url, self.directory, self.data_dir = admin_url, directory, directory / "data"
        self._services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
        (directory / "deploy").symlink_to(DEPLOY)

    def variables(self, service):
        given = self._services[service]["environment"]
        url = Template(given["COUNTERFOIL_DATABASE_URL"]).substitute(PASSWORDS)
        login, database = re.fullmatch("postgresql://(.*)@postgres/(.*)", url).groups()
        return on_loopback(given) | {
            "COUNTERFOIL_DATABASE_URL": url_with(self.admin_url, login=login, database=database),
            "COUNTERFOIL_DATA_DIR": str(self.data_dir),
        }

    def set_up(self):
        succeed("psql", "--file", "setup.sql", self.admin_url, **PASSWORDS)
        command = self._services["migrate"]["command"]
        succeed("counterfoil-server", *command, **self.variables("migrate"))

    def server(self):
        env = self.variables("server")
        return Server(self.data_dir, env=env, database_url=env["COUNTERFOIL_DATABASE_URL"])

    def follow_the_docs(self, word):
        succeed(
            *documented("server.md", word),
            cwd=self.directory,
            ADMIN_URL=self.admin_url,
            OWNER_URL=self.variables("migrate")["COUNTERFOIL_DATABASE_URL"],
            COUNTERFOIL_DATA_DIR=str(self.data_dir),
            **PASSWORDS,
        )

    def lose_the_database(self):
        execute(self.admin_url, "DROP DATABASE IF EXISTS counterfoil WITH (FORCE)")
        roles = "counterfoil_server, counterfoil_service, counterfoil_owner"
        execute(self.admin_url, f"DROP ROLE IF EXISTS {roles}")


@pytest.fixture
def stack(tmp_path):
    with running_postgres(tmp_path / "postgres") as postgres:
        stack = Stack(url_with(postgres.admin_url, database="postgres"), tmp_path)
        stack.lose_the_database()
        yield stack


def test_the_compose_stack_is_backed_up_lost_and_restored(stack):
    stack.set_up()
    with stack.server() as server:
        probed = {"COUNTERFOIL_HEALTH_LISTEN": announced(server, "serving health")}
        assert succeed(sys.executable, "healthcheck.py", **probed) == "SERVING\n"
        create = ["counterfoil-server", "tokens", "create", "ops", "--role", "admin"]
        token = succeed(*create, "--acts-for-people", **stack.variables("server")).strip()
        samples.write_all(api := bearing(token, server, "books"), server)
        kept, balance = api.GetCheckpoint(), api.balance("cash")
        stack.follow_the_docs("pg_dump")

    stack.lose_the_database()
    shutil.rmtree(stack.data_dir)
    stack.follow_the_docs("pg_restore")
    with stack.server() as server:
        api = bearing(token, server, "books")
        assert (api.GetCheckpoint(), api.balance("cash")) == (kept, balance)
        api.post("cash", "income", "1")
        assert api.findings(ledger="") == []
        assert [each for each in api.GetIntegrityStatus().tables if not each.protected] == []

    stack.lose_the_database()  # This time the checkpoint of that last posting survives.
    stack.follow_the_docs("pg_restore")
    with stack.server() as server:
        assert "CHECKPOINT_MISMATCH" in dict(bearing(token, server, "books").findings()).values()


def test_the_set_up_lets_no_stranger_take_a_lock(stack):
    stack.set_up()
    execute(stack.admin_url, "CREATE USER reporter PASSWORD 'secret'")
    url = url_with(stack.admin_url, login="reporter:secret", database="counterfoil")
    with pytest.raises(asyncpg.InsufficientPrivilegeError, match="for database"):
        execute(url, "SELECT 1")
    execute(stack.admin_url, "GRANT CONNECT ON DATABASE counterfoil TO reporter")
    for function in ("pg_advisory_lock", "pg_try_advisory_lock_shared", "pg_advisory_xact_lock"):
        for key in ("1", "1, 1"):
            with pytest.raises(asyncpg.InsufficientPrivilegeError, match="for function"):
                execute(url, f"SELECT {function}({key})")
