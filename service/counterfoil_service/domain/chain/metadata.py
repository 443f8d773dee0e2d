"""Compares metadata, and changes the kinds that can change: an account's, and annotations."""

from collections.abc import Mapping

import msgspec

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import LimitExceeded
from counterfoil_service.domain.chain.records import canonical_json


def merge_metadata(stored: str, changes: Mapping[str, str] | None) -> str:
    """Sets some keys of stored metadata, and removes those that are given an empty value."""
    if not changes:
        return stored
    merged = {key: value for key, value in {**decode_metadata(stored), **changes}.items() if value}
    return canonical_json(merged).decode() if merged else ""


def decode_metadata(stored: str) -> dict[str, str]:
    return msgspec.json.decode(stored, type=dict[str, str]) if stored else {}


def check_merged_size(stored: str, changes: Mapping[str, str] | None) -> None:
    """Refuses changes that would take the whole beyond the limits of metadata."""
    merged = decode_metadata(merge_metadata(stored, changes))
    try:
        limits.check_metadata("metadata", merged)
    except LimitExceeded as refusal:
        refusal.message = f"together with the keys that are set already, {refusal.message}"
        raise


def has_metadata(metadata: Mapping[str, str] | None, wanted: Mapping[str, str]) -> bool:
    return wanted.items() <= (metadata or {}).items()
