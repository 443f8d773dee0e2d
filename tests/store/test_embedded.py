import asyncio
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import ExitStack, suppress

import asyncpg
import psutil
import pytest

from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.embedded import programs
from counterfoil_service.store.embedded.cluster import Cluster
from counterfoil_service.store.embedded.relocation import copy_installation
from counterfoil_service.store.embedded.server import binary, embedded_postgres
from tests.support import tools
from tests.support.api import Api
from tests.support.harness import execute, query, running_postgres, url_with, wait_until

# Holds the embedded Postgres until its standard input closes, and outlives a Ctrl-C.
HOLDER = """
import asyncio, pathlib, signal, sys
from counterfoil_service.store.embedded.server import embedded_postgres

async def hold():
    async with embedded_postgres(pathlib.Path(sys.argv[1])) as postgres:
        print(postgres.admin_url, flush=True)
        await asyncio.to_thread(sys.stdin.read)

signal.signal(signal.SIGINT, lambda *_: None)
asyncio.run(hold())
"""

MARK = "CREATE TABLE kept AS SELECT 42 AS n"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    directory = tmp_path_factory.mktemp("original")
    with running_postgres(directory) as postgres:
        execute(postgres.admin_url, MARK)
    return directory


@pytest.fixture
def directory(original, tmp_path):
    """A stopped cluster with a mark in it, restored from a copy."""
    yield shutil.copytree(original, tmp_path / "postgres")
    shutil.rmtree(tmp_path / "postgres")


@pytest.fixture
def start_holder():
    with ExitStack() as stack:
        yield lambda directory: stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-c", HOLDER, directory],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                start_new_session=True,
            )
        )


def url_of(holder):
    url = holder.stdout.readline().strip()
    assert url.startswith("postgresql://")
    return url


def leave(holder):
    holder.stdin.close()
    assert holder.wait() == 0


def has_mark(url):
    return query(url, "TABLE kept") == [(42,)]


def postmaster(directory):
    return psutil.Process(int((directory / "data/postmaster.pid").read_text().split()[0]))


def kill_postgres(directory):
    parent = postmaster(directory)
    for process in [parent, *parent.children()]:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def test_it_keeps_its_data_and_stops_with_its_user(directory):
    with running_postgres(directory) as postgres:
        assert has_mark(postgres.admin_url)
        process = postmaster(directory)
    wait_until(lambda: not process.is_running())
    assert not (directory / "data/postmaster.pid").exists()
    assert not (directory / "programs").is_symlink()


def test_its_configuration_file_cannot_weaken_it(directory):
    with (directory / "data/postgresql.conf").open("a") as file:
        file.write("fsync = off\nsynchronous_commit = off\nfull_page_writes = off\n")
    with running_postgres(directory) as postgres:
        for setting in ("fsync", "synchronous_commit", "full_page_writes", "data_checksums"):
            assert query(postgres.service_url, f"SHOW {setting}") == [("on",)]


def test_it_is_private(directory):
    directory.chmod(0o755)
    with running_postgres(directory) as postgres:
        for path in (".", "data", "password", "data/.s.PGSQL.5432"):
            assert (directory / path).stat().st_mode & 0o077 == 0
        assert query(postgres.admin_url, "SHOW listen_addresses") == [("",)]
        with pytest.raises(asyncpg.InvalidPasswordError):
            query(url_with(postgres.admin_url, login="counterfoil_admin:wrong"), "SELECT")
        assert "postgresql://" not in repr(postgres)
        if os.geteuid() == 0:  # It runs as a user without an account, whom nobody else can be.
            process = postmaster(directory)
            assert process.username() == str(process.uids().real)


def test_a_deep_odd_and_closed_path_works_and_stays_closed(tmp_path):
    closed = tmp_path / ("deep " * 30) / 'it\'s {a}, 100% "café" $HOME'
    closed.mkdir(mode=0o700, parents=True)
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in [closed, *closed.parents]}
    with running_postgres(closed / "postgres") as postgres:
        psql = [binary("psql"), "-XAtc", "SELECT current_user", postgres.service_url]
        assert subprocess.check_output(psql, text=True) == "counterfoil_server\n"
    assert modes == {path: stat.S_IMODE(path.stat().st_mode) for path in modes}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root runs Postgres as another user")
@pytest.mark.parametrize("source", [programs.find_installation, programs.installed_by_wheel])
def test_root_can_run_programs_that_nobody_else_can_reach(directory, tmp_path, monkeypatch, source):
    (hidden := tmp_path / "hidden").mkdir()
    installation = copy_installation(source(), hidden)
    hidden.chmod(0o700)
    (installation.bin.parent / "share/private.key").touch()
    monkeypatch.setenv(programs.BIN_VARIABLE, str(installation.bin))
    with running_postgres(directory) as postgres:
        execute(postgres.admin_url, "CREATE EXTENSION dblink; SET timezone = 'Europe/Paris'")
        assert postmaster(directory).uids().real != 0
        copy = (directory / "programs").readlink()
        folders = dict(query(postgres.admin_url, "TABLE pg_config"))
        assert folders["PKGLIBDIR"].startswith(str(copy))
        assert folders["SHAREDIR"].startswith(str(copy))
        assert list(copy.rglob("postgres.bki")) and not list(copy.rglob("private.key"))
    assert not copy.exists()
    assert stat.S_IMODE(hidden.stat().st_mode) == 0o700
    shutil.rmtree(hidden)


def test_the_wheel_and_the_machines_postgres_open_each_others_data(tmp_path, monkeypatch):
    installed = [each for each in programs.installed_on_machine() if each.major == 18]
    if not installed:
        tools.report_missing("Postgres 18", "`make tools` installs it with micromamba")
    pair = [programs.installed_by_wheel(), installed[0]]
    for name, (maker, opener) in {"wheel's": pair, "machine's": pair[::-1]}.items():
        monkeypatch.setenv(programs.BIN_VARIABLE, str(maker.bin))
        with running_postgres(tmp_path / name) as postgres:
            execute(postgres.admin_url, f"{MARK}; CREATE EXTENSION dblink")
        monkeypatch.setenv(programs.BIN_VARIABLE, str(opener.bin))
        with running_postgres(tmp_path / name) as postgres:
            assert postmaster(tmp_path / name).cmdline()[0].endswith(f"{opener.bin}/postgres")
            assert has_mark(postgres.admin_url)
            assert query(postgres.admin_url, "SELECT dblink_get_connections()") == [(None,)]


@pytest.mark.slow
def test_a_server_runs_on_each_other_version_that_the_machine_has(start_server):
    others = [each for each in programs.installed_on_machine() if 15 <= each.major != 18]
    if not others:
        pytest.skip("this machine has no Postgres but the preferred version")
    for installation in others:
        server = start_server(embedded=True, env={programs.BIN_VARIABLE: str(installation.bin)})
        data = server.data_dir / "postgres/data"
        Api(server.address, "shop").set_up().post("cash", "income", "5")
        assert (data / "PG_VERSION").read_text() == f"{installation.major}\n"
        assert re.search(
            r"(?m)^checkpoint_timeout = '?15min", (data / "postgresql.conf").read_text()
        )
        assert server.stop() == 0
        unpinned = {programs.BIN_VARIABLE: ""}
        again = start_server(embedded=True, data_dir=server.data_dir, env=unpinned)
        assert Api(again.address, "shop").balance("cash") == "5.00"


def test_first_starts_at_once_share_one_postgres_and_the_last_stops_it(tmp_path, start_holder):
    first, second, third = holders = [start_holder(tmp_path) for _ in range(3)]
    urls = [url_of(holder) for holder in holders]
    execute(urls[0], MARK)
    process = postmaster(tmp_path)
    leave(first)
    assert has_mark(urls[2])
    assert postmaster(tmp_path) == process
    second.stdin.close()
    leave(third)
    assert second.wait() == 0
    assert not Cluster(tmp_path).is_running()


def test_ctrl_c_does_not_reach_postgres(directory, start_holder):
    holder = start_holder(directory)
    url = url_of(holder)
    process = postmaster(directory)
    assert os.getsid(process.pid) != os.getsid(holder.pid)
    os.killpg(holder.pid, signal.SIGINT)
    assert has_mark(url)
    assert postmaster(directory) == process


@pytest.mark.parametrize("victims", ["nobody else", "the postmaster", "all of Postgres"])
def test_it_is_picked_up_after_its_user_is_killed(directory, start_holder, victims):
    holder = start_holder(directory)
    execute(url_of(holder), "UPDATE kept SET n = 43")
    holder.kill()
    holder.wait()
    if victims == "the postmaster":
        postmaster(directory).kill()
    elif victims == "all of Postgres":
        kill_postgres(directory)
    with running_postgres(directory) as postgres:
        assert query(postgres.admin_url, "TABLE kept") == [(43,)]
    assert not Cluster(directory).is_running()


def test_it_comes_back_by_itself_on_the_same_url(directory):
    with running_postgres(directory) as postgres:
        kill_postgres(directory)

        def answers():
            with suppress(OSError, asyncpg.PostgresError):
                return has_mark(postgres.admin_url)

        wait_until(answers)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root forks, to start Postgres as another user")
def test_a_server_starts_it_again_without_running_grpc_in_the_child(start_server):
    server = start_server(embedded=True, env={"GRPC_VERBOSITY": "info"})
    directory = server.data_dir / "postgres"
    killed = postmaster(directory).pid
    kill_postgres(directory)

    def is_back():
        with suppress(OSError, IndexError, psutil.Error):
            return postmaster(directory).pid != killed and Cluster(directory).is_ready()

    wait_until(is_back)
    assert "fork" not in (server.output() + (directory / "postgres.log").read_text()).lower()


def test_a_stranger_with_the_old_pid_is_left_alone(directory):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as stranger:
        (directory / "data/postmaster.pid").write_text(f"{stranger.pid}\n")
        with running_postgres(directory) as postgres:
            assert has_mark(postgres.admin_url)
        assert stranger.poll() is None


def test_an_interrupted_first_start_is_redone(tmp_path, start_holder):
    holder = start_holder(tmp_path)
    wait_until((tmp_path / "initializing/data/PG_VERSION").exists)
    holder.kill()
    with running_postgres(tmp_path) as postgres:
        assert query(postgres.service_url, "SELECT current_database()") == [("counterfoil",)]
    assert not (tmp_path / "initializing").exists()


async def test_a_cancelled_start_leaves_nothing_running(directory):
    async def hold():
        async with embedded_postgres(directory):
            await asyncio.Event().wait()

    holding = asyncio.create_task(hold())
    await asyncio.to_thread(wait_until, (directory / "data/postmaster.pid").exists)
    holding.cancel()
    await asyncio.wait([holding])
    assert not Cluster(directory).is_running()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda directory: (directory / "data/PG_VERSION").write_text("12\n"), "Postgres 12"),
        (lambda directory: (directory / "data/PG_VERSION").unlink(), "Cannot read the version"),
        (lambda directory: (directory / "password").unlink(), "restore it from a backup"),
        (lambda directory: (directory / "password").write_text("wrong"), "authentication failed"),
    ],
)
def test_a_damaged_directory_is_explained_and_never_replaced(directory, damage, message):
    damage(directory)
    tables = sorted(directory.glob("data/base/*/[0-9]*"))
    with pytest.raises(OperatorError, match=message), running_postgres(directory):
        pass
    assert sorted(directory.glob("data/base/*/[0-9]*")) == tables
    assert not Cluster(directory).is_running()


def test_a_file_in_place_of_the_directory_is_explained(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OperatorError, match="--data-dir"), running_postgres(tmp_path / "file"):
        pass
