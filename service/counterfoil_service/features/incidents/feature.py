"""What incidents and the monitor add to a server."""

from counterfoil_service.feature import Feature
from counterfoil_service.features.incidents import handlers, monitor_handlers, status_handlers
from counterfoil_service.integrity.monitor.incident_model import IncidentChanged, IncidentRow
from counterfoil_service.integrity.monitor.sweep_model import IntegritySnapshotRow, SweepFinished
from counterfoil_service.rpc.permissions import ADMINISTER, AUDIT, READ
from counterfoil_service.rpc.routes import Route

FEATURE = Feature(
    events=[IncidentChanged, SweepFinished],
    rows=[IncidentRow, IntegritySnapshotRow],
    routes=[
        # This answers while a key is missing, since it tells the operator which one.
        Route(
            status_handlers.get_integrity_status,
            READ,
            needs_every_key=False,
            waits_for_standby=False,
        ),
        # These do not wait for the standby: an operator needs them most while it is down.
        Route(handlers.list_incidents, AUDIT, waits_for_standby=False),
        Route(handlers.get_incident, AUDIT, waits_for_standby=False),
        Route(handlers.resolve_incident, ADMINISTER),
        Route(monitor_handlers.list_integrity_snapshots, AUDIT, waits_for_standby=False),
        Route(monitor_handlers.list_alert_attempts, AUDIT, waits_for_standby=False),
    ],
)
