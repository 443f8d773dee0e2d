"""A server's access control, and the background work that it needs."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from counterfoil_service.access.credentials import Credentials
from counterfoil_service.access.denial_log import DenialLog
from counterfoil_service.access.denials import Denials
from counterfoil_service.integrity.core import Core, Job
from counterfoil_service.rpc.authentication import Authenticator


@dataclass(frozen=True)
class Access:
    authenticator: Authenticator
    denials: Denials


@asynccontextmanager
async def open_access(core: Core, *, required: bool) -> AsyncIterator[Access]:
    """Sets up access control. At exit, it records the denials that were so far only counted."""
    credentials, denial_log = Credentials(core), DenialLog(core.audit)
    authenticator = Authenticator(credentials, required=required)
    core.jobs.append(Job("credentials", authenticator.apply_revocations, pause_seconds=0.5))
    core.jobs.append(Job("denied calls", denial_log.write_due, pause_seconds=0.5))
    try:
        yield Access(authenticator, denial_log.denials)
    finally:
        await denial_log.close()
        await credentials.close()
