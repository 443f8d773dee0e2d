"""The settings of the monitor and its alerts."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from cyclopts import Parameter, validators

_Seconds = Annotated[float, Parameter(validator=validators.Number(gte=0, lte=366 * 86_400))]


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    on_incident: Literal["freeze", "alert"] = "freeze"
    """With freeze, a damaged ledger takes no writes until its incident is resolved."""
    sweep_percent: Annotated[float, Parameter(validator=validators.Number(gte=0.1, lte=100))] = 4
    """The share of one core that verifying old records again may take."""
    sweep_rest_seconds: _Seconds = 15
    """The pause between two sweeps of one ledger."""
    snapshot_seconds: _Seconds = 86_400
    """A sweep that finds just what the last did becomes a snapshot only this often."""
    month_end_day: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=28))] = 0
    """On this day of each month, make every ledger's report for the month before. 0 is never."""
    alert_url: Annotated[str, Parameter(show_default=False)] = field(default="", repr=False)
    """The webhook that alerts are posted to."""
    alert_secret: Annotated[str, Parameter(show_default=False)] = field(default="", repr=False)
    """Signs alerts: whsec_ and 24 or more bytes in base64. Best given as a variable."""
