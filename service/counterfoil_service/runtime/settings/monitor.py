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
    """The percentage of one core that sweeps may use to verify old records again."""
    sweep_rest_seconds: _Seconds = 15
    """The pause between two sweeps of one ledger."""
    snapshot_seconds: _Seconds = 86_400
    """If a sweep finds the same as the last, record an integrity snapshot only this often."""
    month_end_day: Annotated[int, Parameter(validator=validators.Number(gte=0, lte=28))] = 0
    """The day of the month on which to make each ledger's report for last month. 0 is never."""
    alert_url: Annotated[str, Parameter(show_default=False)] = field(default="", repr=False)
    """The webhook that alerts are posted to."""
    alert_secret: Annotated[str, Parameter(show_default=False)] = field(default="", repr=False)
    """The secret that signs alerts: whsec_ and 24 or more bytes in base64. Set it as a variable."""
