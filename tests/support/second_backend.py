"""A backend in the test's own process, for writing to the audit chain without an RPC."""

from contextlib import AsyncExitStack, contextmanager

from counterfoil_service.assembly import open_backend
from counterfoil_service.domain.chain.audit import AuditEvent
from counterfoil_service.runtime.settings import Storage
from tests.support.harness import run


@contextmanager
def beside(server):
    """Opens a second backend, in this process, on a server's database and data directory.

    It writes one audit event at once. Its later writes to the audit chain then skip the check of
    every table, which would wait for any table that a test has locked.
    """
    stack = AsyncExitStack()
    storage = Storage(data_dir=server.data_dir, database_url=server.database_url)
    try:
        backend = run(stack.enter_async_context(open_backend(storage)))
        run(backend.audit.record(AuditEvent("access", "tested")))
        yield backend
    finally:
        run(stack.aclose())
