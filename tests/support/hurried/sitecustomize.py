"""Python runs this at its start when the folder is on PYTHONPATH."""

from counterfoil_service.access import credentials
from counterfoil_service.integrity.health import checks as health_checks
from counterfoil_service.integrity.health import database_watch
from counterfoil_service.integrity.monitor import blocked_edits, monitor, sweeps

for module, name, seconds in [
    (health_checks, "ROUND_SECONDS", 0.3),
    (database_watch, "LOCK_SECONDS", 1),
    (database_watch, "SPACE_SECONDS", 1),
    (monitor, "GUARD_SECONDS", 0.5),
    (monitor, "POLL_SECONDS", 0.1),
    (monitor, "RENEW_SECONDS", 0.3),
    (sweeps, "LONGEST_PAUSE_SECONDS", 0.1),
    (blocked_edits, "ROUND_SECONDS", 0.2),
    (credentials, "READ_TIMEOUT_SECONDS", 1),
    (credentials, "STALE_SECONDS", 1),
]:
    assert hasattr(module, name), name
    setattr(module, name, seconds)
