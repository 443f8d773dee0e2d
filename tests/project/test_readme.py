"""The README's commands and examples run as they are written."""

import os
import re
import subprocess
import sys

from tests.support import tools
from tests.support.harness import BIN, REPOSITORY, environment


def blocks(page, language, address):
    text = (REPOSITORY / page).read_text().replace("127.0.0.1:50051", address)
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run(*command, directory, address):
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    variables = environment(COUNTERFOIL_SERVER=address, PATH=path)
    done = subprocess.run(command, cwd=directory, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_readme_runs_from_top_to_bottom(start_server, tmp_path):
    tools.require("grpcurl")
    address = start_server().address
    (tmp_path / ".venv").symlink_to(BIN.parent)
    where = {"directory": tmp_path, "address": address}

    output = run("sh", "-ec", "".join(blocks("README.md", "sh", address)), **where)
    assert "The statement PKT-000001 is genuine" in output
    assert '"valid": true' in output
    (program,) = blocks("README.md", "python", address)
    assert run(sys.executable, "-c", program, **where) == "2850.00\n"


def test_the_example_of_the_clients_page_runs(server, tmp_path):
    program, *_ = blocks("docs/guides/clients.md", "python", server.address)
    output = run(sys.executable, "-c", program, directory=tmp_path, address=server.address)
    assert output == "3.50\n"
