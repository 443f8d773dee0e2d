"""The server's settings. Each is a flag, and a COUNTERFOIL_* variable of the same name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter, validators

from counterfoil_service.runtime.logs import LogFormat, LogLevel
from counterfoil_service.runtime.settings.access import AccessSettings
from counterfoil_service.runtime.settings.monitor import MonitorSettings
from counterfoil_service.runtime.settings.telemetry import TelemetrySettings


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Storage:
    data_dir: Path = Path(".counterfoil")
    """The directory for the keys, the checkpoints and any embedded Postgres."""
    database_url: Annotated[str, Parameter(show_default=False)] = ""
    """The URL of a Postgres 15 or newer, such as postgresql://user@host/counterfoil. Without it,
    an embedded Postgres is used."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Settings(TelemetrySettings, AccessSettings, MonitorSettings, Storage):
    listen: str = "127.0.0.1:50051"
    """HOST:PORT to serve on. Port 0 picks a free one."""
    pool_size: Annotated[int, Parameter(validator=validators.Number(gte=1, lte=500))] = 8
    """The number of database connections for writing. Reading gets the same number again."""
    log_format: LogFormat = "auto"
    """The format of the log. With auto, it is text on a terminal and JSON elsewhere."""
    log_level: LogLevel = "info"
    """The least severe level to log. At info, each call logs one line."""
