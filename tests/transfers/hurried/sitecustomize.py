"""Shortens the pauses of a server's jobs. Python runs this if the folder is on PYTHONPATH."""

import runpy
from datetime import timedelta
from pathlib import Path

from counterfoil_service.features.transfers import clearing_check, feature, handlers, saga
from counterfoil_service.store.queries import backlog

runpy.run_path(Path(__file__).parents[2] / "support" / "hurried" / "sitecustomize.py")

for module, name, value in [
    (feature, "RECOVERY_SECONDS", 0.1),
    (feature, "CLEARING_SECONDS", 0.1),
    (clearing_check, "REST_FACTOR", 1),
    (handlers, "RETRY_SECONDS", 0.1),
    (saga, "GRACE", timedelta(seconds=0.1)),
    (saga, "WAIT_SECONDS", 1),
    (backlog, "RETRY_SECONDS", 0.1),
    (backlog, "REST_SECONDS", 0.5),
]:
    assert hasattr(module, name), name
    setattr(module, name, value)
