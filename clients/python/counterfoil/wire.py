"""Python values to protobuf messages and back, matched by field name.

| Python                        | protobuf                                    |
|-------------------------------|---------------------------------------------|
| Decimal, date                 | string                                      |
| aware datetime, timedelta     | Timestamp, Duration                         |
| StrEnum with the value "open" | the enum's `..._OPEN`                       |
| dataclass                     | message; a reply may have further fields    |
| tuple[X, ...], Mapping[K, V]  | repeated, map                               |
| None                          | a field that is unset, empty or UNSPECIFIED |

Each converter is worked out once for its type, since posting runs through here.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache
from operator import attrgetter
from types import MappingProxyType, NoneType
from typing import Any, ClassVar, ParamSpec, Protocol, TypeVar, get_args, get_type_hints

from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from counterfoil.errors import InvalidArgumentError
from counterfoil.values import Amount

P = ParamSpec("P")
T = TypeVar("T")
MessageT = TypeVar("MessageT", bound=Message)
Convert = Callable[[Any], Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Far beyond any amount, and keeps 1E+999999999 from being written out in full.
_MAX_EXPONENT = 100


class _Enum(Protocol[T]):
    """A generated enum, such as `AccountType`, whose numbers have the type `T`."""

    def values(self) -> list[T]: ...


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


def build(kind: Callable[P, MessageT], /, *_: P.args, **fields: P.kwargs) -> MessageT:
    """Builds a request of this `kind`. mypy checks the fields against the generated constructor.

    None leaves a field unset. A value that its field cannot hold raises `InvalidArgumentError`.
    """
    constructor: Any = kind
    encoders = _encoders(constructor.DESCRIPTOR)
    try:
        request: MessageT = constructor(
            **{name: encoders[name](value) for name, value in fields.items() if value is not None}
        )
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(f"Cannot build {kind.__name__}: {error}") from error
    return request


# The stubs know only protobuf's types. Each cast below tells mypy which Python type may fill which
# kind of field. `build` does the converting, because it knows the field's name for an error.


def optional(value: T | None) -> T:
    return value  # type: ignore[return-value]


def amount(value: Amount | None) -> str:
    return value  # type: ignore[return-value]


def day(value: date | None) -> str:
    return value  # type: ignore[return-value]


def time(value: datetime | None) -> Timestamp:
    return value  # type: ignore[return-value]


def duration(value: timedelta | None) -> Duration:
    return value  # type: ignore[return-value]


def enum(kind: _Enum[T], word: str | None) -> T:
    return word  # type: ignore[return-value]


def message(kind: type[MessageT], value: _Dataclass | None) -> MessageT:
    return value  # type: ignore[return-value]


def messages(kind: type[MessageT], values: Sequence[_Dataclass] | None) -> list[MessageT]:
    return values  # type: ignore[return-value]


@cache
def _encoders(message: Any) -> dict[str, Convert]:
    return {field.name: _field_encoder(field) for field in message.fields}


def _field_encoder(field: Any) -> Convert:
    if _is_map(field):
        return _map_encoder(field)
    single = _value_encoder(field)
    if not field.is_repeated:
        return single

    def repeated(items: Any) -> list[Any]:
        if isinstance(items, str):
            raise TypeError(f"{field.name} takes a list, not one string")
        return [single(item) for item in items]

    return repeated


def _map_encoder(field: Any) -> Convert:
    value = _value_encoder(field.message_type.fields_by_name["value"])

    def pairs(mapping: object) -> dict[Any, Any]:
        if not isinstance(mapping, Mapping):
            raise TypeError(f"{field.name} takes a mapping, not a {type(mapping).__name__}")
        return {key: value(item) for key, item in mapping.items()}

    return pairs


def _value_encoder(field: Any) -> Convert:
    if field.enum_type:
        return lambda value: _enum_number(field, value)
    if field.type == field.TYPE_STRING:
        return lambda value: value if type(value) is str else _text(field.name, value)
    if not field.message_type:
        return lambda value: value
    if field.message_type.full_name == "google.protobuf.Timestamp":
        return lambda value: _seconds_and_nanos(_aware(field.name, value) - _EPOCH)
    if field.message_type.full_name == "google.protobuf.Duration":
        return lambda value: value
    message = field.message_type

    def nested(value: Any) -> dict[str, Any]:
        encoders = _encoders(message)
        return {
            name: encoders[name](item)
            for name in _field_names(value.__class__)
            if (item := getattr(value, name)) is not None
        }

    return nested


@cache
def _field_names(model: Any) -> tuple[str, ...]:
    if not dataclasses.is_dataclass(model):
        raise TypeError(f"a {model.__name__} is not one of the client's values, such as Entry")
    return tuple(field.name for field in dataclasses.fields(model))


def _text(name: str, value: object) -> str:
    if isinstance(value, Decimal):
        if not value.is_finite() or abs(value.adjusted()) > _MAX_EXPONENT:
            raise ValueError(f"{name} is {value}, which is no amount")
        return format(value, "f")
    if isinstance(value, float):
        raise TypeError(f"{name} is the float {value}, which is not exact. Pass a Decimal")
    if isinstance(value, str) or type(value) in (int, date):
        return str(value)
    raise TypeError(f"{name} cannot be a {type(value).__name__}")


def _aware(name: str, value: object) -> datetime:
    if not isinstance(value, datetime) or value.utcoffset() is None:
        raise ValueError(f"{name} must be a datetime with a time zone, not {value!r}")
    return value


def _seconds_and_nanos(span: timedelta) -> dict[str, int]:
    return {"seconds": span.days * 86_400 + span.seconds, "nanos": span.microseconds * 1000}


def _enum_number(field: Any, word: str) -> int:
    words = _enum_words(field.enum_type)
    for number, known in words.items():
        if known == word:
            return number
    choices = ", ".join(known for number, known in words.items() if number)
    raise ValueError(f"{field.name} cannot be {word!r}. Choose from: {choices}")


@cache
def _enum_words(enum: Any) -> dict[int, str]:
    prefix = enum.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {value.number: value.name.removeprefix(prefix).lower() for value in enum.values}


def _is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


@cache
def decoder(hint: Any, message: Any, field_name: str = "") -> Convert:
    """Returns what reads a message, or one field of it, as the type `hint`."""
    if field_name:
        return _field_decoder(hint, message.fields_by_name[field_name])
    hints = get_type_hints(hint)
    readers = [decoder(hints[name], message, name) for name in _field_names(hint)]
    return lambda value: hint(*[read(value) for read in readers])


def _field_decoder(hint: Any, field: Any) -> Convert:
    name, arguments = field.name, get_args(hint)
    get = attrgetter(name)
    if _is_map(field):
        value = _value_decoder(arguments[1], field.message_type.fields_by_name["value"])
        return lambda message: MappingProxyType(
            {key: value(item) for key, item in sorted(get(message).items())}
        )
    if field.is_repeated:
        item = _value_decoder(arguments[0], field)
        return lambda message: tuple(map(item, get(message)))
    if hint in (str, int, bool, bytes) and not field.enum_type:
        return get
    if NoneType not in arguments:
        required = _value_decoder(hint, field)
        return lambda message: required(get(message))
    optional = _value_decoder(arguments[0], field)
    if field.has_presence:
        return lambda message: optional(get(message)) if message.HasField(name) else None
    return lambda message: optional(get(message)) if get(message) else None


def _value_decoder(hint: Any, field: Any) -> Convert:
    if field.enum_type:
        return _enum_decoder(hint, field.enum_type)
    if hint is datetime:
        return lambda time: _EPOCH + timedelta(0, time.seconds, time.nanos // 1000)
    if hint is timedelta:
        return lambda span: span.ToTimedelta()
    if hint is date:
        return date.fromisoformat
    if field.message_type:
        # Looked up on use, because a message may contain its own type.
        message = field.message_type
        return lambda value: decoder(hint, message)(value)
    convert: Convert = hint
    return convert


def _enum_decoder(hint: Any, enum: Any) -> Convert:
    # A value that a newer server added arrives as plain text instead of failing the reply.
    members = {} if hint is str else {member.value: member for member in hint}
    known = {number: members.get(word, word) for number, word in _enum_words(enum).items()}
    return lambda number: known.get(number, f"unknown_{number}")
