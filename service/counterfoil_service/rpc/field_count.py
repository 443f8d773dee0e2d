"""Counts a request's fields without parsing it.

A field can be two bytes on the wire and over 200 once parsed, so the size of a request does not
tell how much memory it will need.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

from google.protobuf.message import DecodeError, Message

from counterfoil_service.domain.chain.errors import LimitExceeded
from counterfoil_service.domain.chain.limits import MESSAGE_FIELDS

FIELDS_PER_STEP = 10_000

_VARINT, _DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}


def count_fields(kind: type[Message], data: bytes) -> Iterator[int]:
    """Yields the running count every `FIELDS_PER_STEP` fields, and finally the total.

    Raises `DecodeError` if the request is malformed, and `LimitExceeded` if it has too many fields.
    """
    count, messages = 0, [(kind.DESCRIPTOR, 0, len(data))]
    while messages:
        descriptor, offset, end = messages.pop()
        inner = _inner_messages(descriptor)
        while offset < end:
            if (count := count + 1) > MESSAGE_FIELDS:
                raise LimitExceeded(
                    f"the request has over {MESSAGE_FIELDS:,} fields and list items; split it",
                    field="",
                    limit=MESSAGE_FIELDS,
                )
            if not count % FIELDS_PER_STEP:
                yield count
            tag, offset = _varint(data, offset)
            if tag & 7 == _DELIMITED:
                size, offset = _varint(data, offset)
                if size and tag >> 3 in inner:
                    messages.append((inner[tag >> 3], offset, offset + size))
                offset += size
            elif tag & 7 == _VARINT:
                _, offset = _varint(data, offset)
            elif tag & 7 in _FIXED_BYTES:
                offset += _FIXED_BYTES[tag & 7]
            else:
                raise DecodeError("proto3 has no such wire type")
    yield count


@cache
def _inner_messages(descriptor: Any) -> dict[int, Any]:
    return {field.number: field.message_type for field in descriptor.fields if field.message_type}


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    """Decodes the varint at `offset`, and returns it with the offset of the next byte."""
    if offset < len(data) and data[offset] < 0x80:
        return data[offset], offset + 1
    number = 0
    for place, byte in enumerate(data[offset : offset + 10]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return number, offset + place + 1
    raise DecodeError("a number is cut off or too long")
