"""The client's package works without the server's dependencies."""

import subprocess
import sys
import tomllib

from tests.support.harness import REPOSITORY


def test_the_client_and_the_command_need_only_what_their_own_package_asks_for(api, server):
    """Runs the command with the server's own dependencies made impossible to import."""

    def needs(directory):
        project = tomllib.loads((directory / "pyproject.toml").read_text())["project"]
        return set(project["dependencies"])

    client_needs = needs(REPOSITORY / "clients/python")
    assert client_needs < needs(REPOSITORY)
    script = """if True:
        import sys
        for name in "asyncpg counterfoil_service psutil structlog typst uvloop".split():
            sys.modules[name] = None
        from counterfoil.cli import main
        main()
    """
    arguments = ["--server", server.address, "balance", "--ledger", api.ledger, "cash"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
