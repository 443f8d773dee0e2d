"""Converts Python values to protobuf messages and back, matching fields by name.

| Python                        | protobuf                                    |
|-------------------------------|---------------------------------------------|
| Decimal, date                 | string                                      |
| aware datetime, timedelta     | Timestamp, Duration                         |
| StrEnum with the value "open" | the enum's `..._OPEN`                       |
| dataclass                     | message; a reply may have further fields    |
| tuple[X, ...], Mapping[K, V]  | repeated, map                               |
| None                          | a field that is unset, empty or UNSPECIFIED |

In a reply, an empty amount whose type does not allow None is read as zero.

The converters for each type of message are built once and cached, because every posting uses them.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import cache
from operator import attrgetter
from types import NoneType
from typing import Any, ClassVar, ParamSpec, Protocol, TypeVar, get_args, get_type_hints

from google.protobuf.duration_pb2 import Duration
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from counterfoil.errors import InvalidArgumentError
from counterfoil.frozen_map import FrozenMap
from counterfoil.values import Amount

P = ParamSpec("P")
T = TypeVar("T")
MessageT = TypeVar("MessageT", bound=Message)
Convert = Callable[[Any], Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# No real amount comes near this limit. It keeps 1E+999999999 from being written out in full.
_MAX_EXPONENT = 100
_BAD_VALUE_ERRORS = (TypeError, ValueError, OverflowError)
# No error may quote the value of one of these fields.
_PRIVATE_FIELDS = {
    "counterfoil.v1.PrivateData.subject",
    "counterfoil.v1.PrivateData.FieldsEntry.value",
    "counterfoil.v1.ListPrivateDataRequest.subject",
    "counterfoil.v1.EraseSubjectRequest.subject",
}


class _Enum(Protocol[T]):
    """A generated enum, such as `AccountType`, whose numbers have the type `T`."""

    def values(self) -> list[T]: ...


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


def build(kind: Callable[P, MessageT], /, *_: P.args, **fields: P.kwargs) -> MessageT:
    """Builds a request of this `kind`. mypy checks the fields against the generated constructor.

    None leaves a field unset. A value that its field cannot hold raises `InvalidArgumentError`.
    """
    return encode(kind, fields)


def encode(kind: Callable[..., MessageT], arguments: Mapping[str, Any]) -> MessageT:
    """Does what `build` does, for fields in a mapping, which mypy cannot check."""
    try:
        request: MessageT = _encode(kind, arguments)
    except _BAD_VALUE_ERRORS as error:
        raise InvalidArgumentError(f"Cannot build {kind.__name__}: {error}") from error
    return request


# The stubs know only protobuf's types. Each cast below tells mypy which Python type may fill which
# kind of field. `build` does the converting, because it knows the field's name for an error.


def optional(value: T | None) -> T:
    return value  # type: ignore[return-value]


def amount(value: Amount | None) -> str:
    return value  # type: ignore[return-value]


def amounts(values: Mapping[str, Amount] | None) -> Mapping[str, str]:
    return values  # type: ignore[return-value]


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


def _encode(kind: Any, fields: Mapping[str, Any]) -> Any:
    encoders = _encoders(kind.DESCRIPTOR)
    encoded = {name: encoders[name](value) for name, value in fields.items() if value is not None}
    try:
        return kind(**encoded)
    except _BAD_VALUE_ERRORS:
        # Protobuf's own errors rarely name the field, so look for the one that fails by itself.
        for name, value in encoded.items():
            try:
                kind(**{name: value})
            except _BAD_VALUE_ERRORS as error:
                raise ValueError(f"{name} is invalid: {error}") from error
        raise


@cache
def _encoders(descriptor: Any) -> dict[str, Convert]:
    return {field.name: _field_encoder(field) for field in descriptor.fields}


def _field_encoder(field: Any) -> Convert:
    if _is_map(field):
        return _map_encoder(field)
    single = _value_encoder(field, field.name)
    if not field.is_repeated:
        return single

    def repeated(items: Any) -> list[Any]:
        if isinstance(items, str):
            raise TypeError(f"{field.name} takes a list, not one string")
        try:
            items = iter(items)
        except TypeError:
            raise _wrong_type(field.name, "a list", items) from None
        return [single(item) for item in items]

    return repeated


def _map_encoder(field: Any) -> Convert:
    value = _value_encoder(field.message_type.fields_by_name["value"], f"a value in {field.name}")

    def pairs(mapping: object) -> dict[Any, Any]:
        if not isinstance(mapping, (dict, Mapping)):  # The test for a dict is much quicker.
            raise _wrong_type(field.name, "a mapping", mapping)
        return {key: value(item) for key, item in mapping.items()}

    return pairs


def _value_encoder(field: Any, label: str) -> Convert:
    """Returns the converter for one value of a field. Its errors call the value `label`."""
    if field.enum_type:
        return lambda value: _enum_number(field, value)
    if field.full_name in _PRIVATE_FIELDS:
        return lambda value: _private_text(label, value)
    if field.type == field.TYPE_STRING:
        return lambda value: value if type(value) is str else _text(label, value)
    if not field.message_type:
        return lambda value: value
    if field.message_type.full_name == "google.protobuf.Timestamp":
        return lambda value: _seconds_and_nanos(_require_time_zone(label, value) - _EPOCH)
    if field.message_type.full_name == "google.protobuf.Duration":
        return lambda value: value
    descriptor = field.message_type
    example = "PrivateData" if descriptor.name == "PrivateData" else "Entry"

    def nested(value: Any) -> dict[str, Any]:
        try:
            names = _field_names(value.__class__)
        except TypeError:
            raise _wrong_type(label, f"the client's own values, such as {example}", value) from None
        encoders = _encoders(descriptor)
        try:
            return {
                name: encoders[name](item)
                for name in names
                if (item := getattr(value, name)) is not None
            }
        except KeyError:  # The value has a field that the message lacks.
            raise _wrong_type(label, f"{descriptor.name} values", value) from None

    return nested


@cache
def _field_names(model: Any) -> tuple[str, ...]:
    """Raises `TypeError` if `model` is not a dataclass."""
    return tuple(field.name for field in dataclasses.fields(model))


def _text(name: str, value: object) -> str:
    if isinstance(value, Decimal):
        if not value.is_finite() or abs(value.adjusted()) > _MAX_EXPONENT:
            raise ValueError(f"{name} is {value}, which is not a usable amount")
        return format(value, "f")
    if isinstance(value, float):
        raise TypeError(f"{name} is the float {value}, which is not exact. Pass a Decimal")
    if isinstance(value, str) or type(value) in (int, date):
        return str(value)
    raise TypeError(f"{name} cannot be of type {type(value).__name__}")


def _private_text(name: str, value: object) -> str:
    """Does what `_text` does, but neither its error nor that error's causes have the value."""
    with suppress(*_BAD_VALUE_ERRORS):
        return _text(name, value).encode().decode()  # This finds a lone surrogate.
    raise _wrong_type(name, "valid Unicode text", value)


def _wrong_type(name: str, wanted: str, value: object) -> TypeError:
    return TypeError(f"{name} takes {wanted}, but was given the type {type(value).__name__}")


def _require_time_zone(name: str, value: object) -> datetime:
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
def _enum_words(descriptor: Any) -> dict[int, str]:
    """Maps each number of an enum to its word, which is "open" for ACCOUNT_STATE_OPEN."""
    prefix = descriptor.values_by_number[0].name.removesuffix("UNSPECIFIED")
    return {value.number: value.name.removeprefix(prefix).lower() for value in descriptor.values}


def _is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


@cache
def decoder(hint: Any, descriptor: Any, field_name: str = "") -> Convert:
    """Returns a function that reads a message, or one of its fields, as the type `hint`."""
    if field_name:
        return _field_decoder(hint, descriptor.fields_by_name[field_name])
    hints = get_type_hints(hint)
    names = list(_field_names(hint))
    # A class that serves several messages ends with the fields that only some of them have.
    while names and names[-1] not in descriptor.fields_by_name:
        names.pop()
    readers = [decoder(hints[name], descriptor, name) for name in names]
    return lambda value: hint(*[read(value) for read in readers])


def _field_decoder(hint: Any, field: Any) -> Convert:
    name, arguments = field.name, get_args(hint)
    get = attrgetter(name)
    if _is_map(field):
        value = _value_decoder(arguments[1], field.message_type.fields_by_name["value"])
        return lambda message: FrozenMap(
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
    present = _value_decoder(arguments[0], field)
    if field.has_presence:
        return lambda message: present(get(message)) if message.HasField(name) else None
    return lambda message: present(get(message)) if get(message) else None


def _value_decoder(hint: Any, field: Any) -> Convert:
    if field.enum_type:
        return _enum_decoder(hint, field.enum_type)
    if hint is Decimal:
        return lambda text: Decimal(text or 0)
    if hint is datetime:
        return lambda stamp: _EPOCH + timedelta(0, stamp.seconds, stamp.nanos // 1000)
    if hint is timedelta:
        return lambda span: span.ToTimedelta()
    if hint is date:
        return date.fromisoformat
    if field.message_type:
        # The decoder is looked up on each use, because a message may contain its own type.
        descriptor = field.message_type
        return lambda value: decoder(hint, descriptor)(value)
    convert: Convert = hint
    return convert


def _enum_decoder(hint: Any, descriptor: Any) -> Convert:
    # A value that a newer server added arrives as plain text instead of failing the reply.
    members = {} if hint is str else {member.value: member for member in hint}
    known = {number: members.get(word, word) for number, word in _enum_words(descriptor).items()}
    return lambda number: known.get(number, f"unknown_{number}")
