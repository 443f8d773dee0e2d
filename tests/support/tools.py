"""Finds the outside programs that tests use.

A test skips when its tool is missing. With the variable CI set, as `.ci/run` sets it, it fails.
"""

import os
import shutil
import sys
from pathlib import Path

import pytest

from counterfoil_service.pdf.fonts import missing_families
from counterfoil_service.store.embedded.programs import (
    BIN_VARIABLE,
    PREFERRED_MAJOR,
    find_installation,
)

HOW_TO_INSTALL = {
    "buf": "`make tools` installs it with npm",
    "chromium": "install Debian's chromium, or name a browser in COUNTERFOIL_TEST_CHROMIUM",
    "grpcurl": "`make tools` installs it with micromamba",
    "hledger": "`make tools` installs it with apt",
    "libfaketime": "`make tools` installs it with apt",
    "pgbouncer": "`make tools` installs it with apt",
    "promtool": "`make tools` installs it with apt",
}


def require(tool):
    """The path of a tool. If it is missing, the calling test skips, or fails in CI."""
    return find(tool) or report_missing(tool, HOW_TO_INSTALL[tool])


def require_fonts():
    """Skips the calling test, or fails it in CI, unless all the Noto fonts are installed."""
    if missing := missing_families():
        report_missing(f"The font {missing[0]}", "`make tools` installs it with apt")


def find(tool):
    """The path of a tool, or None."""
    if tool == "libfaketime":
        roots, library = [Path("/"), Path(sys.prefix, "debian")], "faketime/libfaketimeMT.so.1"
        return next((path for root in roots for path in root.glob(f"usr/lib/*/{library}")), None)
    names = [tool]
    if tool == "chromium":
        names = [os.environ.get("COUNTERFOIL_TEST_CHROMIUM", ""), tool, "chromium-browser"]
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return next((Path(path) for name in names if (path := shutil.which(name, path=folders))), None)


def pin_postgres():
    """Keeps the tests on one version: where the machine has only another, they use the wheel's.

    Returns the variable that does so, for subprocesses. A developer's own choice in it stands.
    """
    if not os.environ.get(BIN_VARIABLE):
        os.environ[BIN_VARIABLE] = str(find_installation(PREFERRED_MAJOR).bin)
    return {BIN_VARIABLE: os.environ[BIN_VARIABLE]}


def report_missing(what, remedy):
    """Skips the calling test, or fails it in CI."""
    reason = f"{what} is missing: {remedy}"
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
