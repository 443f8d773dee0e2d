"""Runs a repair on a test's server."""

import io
import os
from contextlib import redirect_stdout
from unittest import mock

from counterfoil_service.commands import make_app
from tests.support.harness import environment


def repair(api, *arguments, code=0):
    """Runs `counterfoil-server repair` without starting a process, and returns its output."""
    server, said, problem = api.server, io.StringIO(), ""
    storage = "--data-dir", str(server.data_dir), "--database-url", server.database.admin_url
    with redirect_stdout(said), mock.patch.dict(os.environ, environment(), clear=True):
        try:
            make_app()(["repair", *arguments, *storage])
        except SystemExit as exit:
            problem = exit.code or ""
    assert bool(problem) == code, problem
    return said.getvalue() + problem
