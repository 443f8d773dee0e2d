"""The two distributions, built and installed by pip. Their dependencies come from this venv."""

import subprocess
import sys
import sysconfig
from importlib.metadata import distributions
from pathlib import Path

import pytest

from counterfoil import __version__
from tests.support.harness import BIN, REPOSITORY, environment

pytestmark = pytest.mark.slow

PROJECTS = {"counterfoil": REPOSITORY, "counterfoil-client": REPOSITORY / "clients/python"}


def succeed(*command):
    done = subprocess.run(command, cwd="/", env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Venv:
    def __init__(self, directory):
        succeed(sys.executable, "-m", "venv", "--without-pip", directory)
        self.bin = directory / "bin"
        (self.packages,) = directory.glob("lib/*/site-packages")
        # A folder that is named in a .pth file lends its packages, but not its own .pth files.
        (self.packages / "z_dependencies.pth").write_text(sysconfig.get_path("purelib"))

    def pip(self, *arguments):
        succeed(sys.executable, "-m", "pip", "--python", self.bin / "python", *arguments)

    def install(self, wheel):
        self.pip("install", "--no-deps", "--no-index", "--no-compile", "--ignore-installed", wheel)

    def location_of(self, module):
        program = f"import {module}; print({module}.__file__)"
        return Path(succeed(self.bin / "python", "-c", program).strip())


@pytest.fixture(scope="module")
def wheels(tmp_path_factory):
    def build(project):
        folder = tmp_path_factory.mktemp("wheel")
        options = ["--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", folder]
        succeed(sys.executable, "-m", "pip", "wheel", *options, project)
        return next(folder.glob("*.whl"))

    return {name: build(project) for name, project in PROJECTS.items()}


@pytest.mark.parametrize("name", PROJECTS)
def test_each_distribution_works_alone(wheels, tmp_path, name):
    venv = Venv(tmp_path)
    venv.install(wheels[name])
    assert venv.location_of("counterfoil").is_relative_to(venv.packages)
    assert "ledgers" in succeed(venv.bin / "counterfoil", "--help")
    assert (venv.bin / "counterfoil-server").exists() == (name == "counterfoil")


def test_both_commands_report_the_same_version():
    versions = {succeed(BIN / name, "--version") for name in ("counterfoil", "counterfoil-server")}
    assert versions == {f"{__version__}\n"}


def test_the_server_runs_on_its_own_copy_of_the_client(wheels, tmp_path):
    venv = Venv(tmp_path)
    for wheel in wheels.values():
        venv.install(wheel)
    separate = venv.location_of("counterfoil")
    assert separate == venv.packages / "counterfoil/__init__.py"
    separate.write_text("raise ImportError('This client is of another version.')")
    assert "serve" in succeed(venv.bin / "counterfoil-server", "--help")


@pytest.mark.parametrize("removed", PROJECTS)
@pytest.mark.parametrize("first", PROJECTS)
def test_removing_one_distribution_leaves_the_others_code(wheels, tmp_path, first, removed):
    venv = Venv(tmp_path)
    for name in sorted(PROJECTS, key=lambda name: name != first):
        venv.install(wheels[name])
    venv.pip("uninstall", "--yes", removed)

    assert venv.location_of("counterfoil.cli").is_relative_to(venv.packages)
    if removed == "counterfoil-client":
        assert "serve" in succeed(venv.bin / "counterfoil-server", "--help")
    else:
        assert not (venv.packages / "counterfoil_service").exists()

    # pip has one file for the `counterfoil` script, and removes it with either distribution.
    (kept,) = set(PROJECTS) - {removed}
    venv.install(wheels[kept])
    assert "ledgers" in succeed(venv.bin / "counterfoil", "--help")


@pytest.mark.parametrize("names", [*([name] for name in PROJECTS), list(PROJECTS)], ids="+".join)
def test_pytest_finds_the_fixture(wheels, tmp_path, names):
    venv = Venv(tmp_path)
    for name in names:
        venv.install(wheels[name])
    installed = distributions(path=[str(venv.packages)])
    plugins = [
        point.name for each in installed for point in each.entry_points.select(group="pytest11")
    ]
    assert plugins == ["counterfoil"] * len(names)
    assert venv.location_of("counterfoil_pytest").is_relative_to(venv.packages)
    # A plugin's packages that are already imported would make pytest warn.
    program = "import counterfoil, counterfoil_service, pytest; exit(pytest.main())"
    (tmp_path / "empty").mkdir()
    options = ["-Werror", "-pno:asyncio", "--fixtures", tmp_path / "empty"]
    assert "counterfoil_ledger" in succeed(venv.bin / "python", "-c", program, *options)
