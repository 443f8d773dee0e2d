"""Converts times, durations, enums and hashes between protobuf and the domain's types."""

import re
from datetime import UTC, datetime, timedelta
from enum import Enum
from functools import lru_cache
from typing import Any, TypeVar

from google.protobuf.timestamp_pb2 import Timestamp

from counterfoil.proof.records import EPOCH, microseconds
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import InvalidArgument, constant_name

E = TypeVar("E", bound=Enum)

MAX_DURATION = timedelta(days=3653)

# This range covers any real ledger, and no time zone's offset can make a time in it overflow.
_VALID_SECONDS = range(
    *(int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) for year in (1000, 9000))
)
_HASH = re.compile(r"[0-9a-fA-F]{64}")


def time_field(message: Any, field: str) -> datetime | None:
    """Returns a timestamp field truncated to the microsecond, or None if it is not set."""
    if not message.HasField(field):
        return None
    stamp: Timestamp = getattr(message, field)
    if stamp.seconds not in _VALID_SECONDS or not 0 <= stamp.nanos < 10**9:
        raise InvalidArgument(f"{field} must be a time in the years 1000 to 8999", field=field)
    return EPOCH + timedelta(seconds=stamp.seconds, microseconds=stamp.nanos // 1000)


def period_fields(message: Any) -> tuple[datetime | None, datetime | None]:
    """Returns a request's `start_time` and `end_time`, and refuses them if they are reversed."""
    start_time, end_time = time_field(message, "start_time"), time_field(message, "end_time")
    if start_time and end_time and end_time < start_time:
        raise InvalidArgument("end_time is before start_time", field="end_time")
    return start_time, end_time


def duration_field(message: Any, field: str) -> timedelta | None:
    """Returns a duration field truncated to the microsecond, or None if it is not set."""
    if not message.HasField(field):
        return None
    given = getattr(message, field)
    length = given.seconds * 10**6 + given.nanos // 1000
    if not 0 < length <= MAX_DURATION.total_seconds() * 10**6:
        raise InvalidArgument(f"{field} must be above zero and at most ten years", field=field)
    return timedelta(microseconds=length)


@lru_cache(maxsize=256)
def timestamp(time: datetime) -> Timestamp:
    """Converts a time to protobuf.

    The result is cached, since all records of a group have the same time. Sharing it is safe,
    because protobuf copies it into each message.
    """
    seconds, rest = divmod(microseconds(time), 10**6)
    return Timestamp(seconds=seconds, nanos=rest * 1000)


def enum_field(message: Any, field: str, kind: type[E]) -> E:
    """Returns the member of `kind` that a required enum field names."""
    values = message.DESCRIPTOR.fields_by_name[field].enum_type.values_by_number
    value = values.get(getattr(message, field))
    for member in kind:
        if value and value.name == enum_name(member):
            return member
    choices = ", ".join(map(enum_name, kind))
    raise InvalidArgument(f"{field} must be one of {choices}", field=field)


def enum_name(member: Enum) -> Any:
    """Returns protobuf's name for a member: `ACCOUNT_TYPE_ASSET` for `AccountType.ASSET`."""
    return f"{constant_name(type(member).__name__)}_{member.name}"


def metadata_filter(request: Any) -> dict[str, str]:
    metadata = dict(request.metadata)
    limits.check_metadata("metadata", metadata)
    return metadata


def hash_field(field: str, text: str) -> bytes:
    if not _HASH.fullmatch(text):
        raise InvalidArgument(f"{field} must be 64 hex digits", field=field)
    return bytes.fromhex(text)
