"""The part of a chain that a reader asks for."""

from datetime import datetime

import msgspec

from counterfoil_service.domain.chain.errors import InvalidArgument, Refusal


class HistoryDiverged(Refusal):
    """The record at the metadata's `position` is missing, or is not the one that you saw."""

    code = "FAILED_PRECONDITION"


class NothingToExport(Refusal):
    """No record is in the range that was asked for."""

    code = "OUT_OF_RANGE"


class Range(msgspec.Struct, frozen=True):
    """A range of records. It holds those that meet every bound that is set."""

    after_position: int = 0
    after_hash: bytes | None = None
    last_position: int = 0
    start_time: datetime | None = None
    end_time: datetime | None = None

    def __post_init__(self) -> None:
        for field in ("after_position", "last_position"):
            if getattr(self, field) < 0:
                raise InvalidArgument(f"{field} must not be negative", field=field)
        if self.after_hash and not self.after_position and any(self.after_hash):
            raise InvalidArgument("after_hash needs after_position", field="after_hash")
