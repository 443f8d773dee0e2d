"""How large each part of a request may be, and the checks that enforce those limits."""

from collections.abc import Mapping

from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.errors import InvalidArgument, LimitExceeded

ENTRIES_PER_TRANSACTION = 1_000
TRANSACTIONS_PER_BATCH = 5_000
ACCOUNTS_PER_BATCH = 1_000
MESSAGE_BYTES = 16 * 2**20
MESSAGE_FIELDS = 500_000
"""This counts every field that is set and every item of a list, at any depth."""
RECORD_BYTES = 3 * 2**20
"""Any record of this size fits the 4 MiB that a gRPC client receives by default."""
METADATA_KEYS = 64
METADATA_BYTES = 16 * 2**10
DESCRIPTION_CHARACTERS = 1_024
NAME_CHARACTERS = 255


def check_size(field: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise LimitExceeded(
            f"{field} has {size:,} {unit}; the limit is {limit:,}", field=field, limit=limit
        )


def check_text(field: str, text: str, limit: int = NAME_CHARACTERS) -> None:
    if len(text) > limit or "\0" in text:
        check_size(field, len(text), limit, "characters")
        raise InvalidArgument(f"{field} must not contain a NUL character", field=field)


def require_text(field: str, text: str, limit: int = NAME_CHARACTERS) -> None:
    if not unicode_14.strip(text):
        raise InvalidArgument(f"{field} is required", field=field)
    check_text(field, text, limit)


def check_reason(reason: str, *, required: bool = False) -> None:
    (require_text if required else check_text)("reason", reason, DESCRIPTION_CHARACTERS)


def check_metadata(field: str, metadata: Mapping[str, str]) -> None:
    check_size(field, len(metadata), METADATA_KEYS, "keys")
    text = "".join(metadata) + "".join(metadata.values())
    check_size(field, len(text.encode()), METADATA_BYTES, "bytes")
    check_text(field, text, METADATA_BYTES)
    if "" in metadata:
        raise InvalidArgument(f"{field} has an empty key", field=field)
