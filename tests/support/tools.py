"""Finds the outside programs that tests use.

A test skips when its tool is missing. With the variable CI set, as `.ci/run` sets it, it fails.
"""

import os
import shutil
import sys
from pathlib import Path

import pytest

HOW_TO_INSTALL = {
    "buf": "`make tools` installs it with npm",
    "chromium": "install Debian's chromium, or name a browser in COUNTERFOIL_TEST_CHROMIUM",
    "grpcurl": "`make tools` installs it with micromamba",
    "hledger": "install Debian's hledger",
    "libfaketime": "install Debian's libfaketime",
    "pgbouncer": "install Debian's pgbouncer",
    "promtool": "install Debian's prometheus",
}


def require(tool):
    """The path of a tool. If it is missing, the calling test skips, or fails in CI."""
    return find(tool) or report_missing(tool, HOW_TO_INSTALL[tool])


def find(tool):
    """The path of a tool, or None."""
    if tool == "libfaketime":
        return next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    names = [tool]
    if tool == "chromium":
        names = [os.environ.get("COUNTERFOIL_TEST_CHROMIUM", ""), tool, "chromium-browser"]
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return next((Path(path) for name in names if (path := shutil.which(name, path=folders))), None)


def report_missing(what, remedy):
    """Skips the calling test, or fails it in CI."""
    reason = f"{what} is missing: {remedy}"
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
