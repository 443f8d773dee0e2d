"""Splits lists into pages, as AIP-158 describes.

A page token holds the last key of the previous page, so new writes never shift the rows.
"""

import base64
from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from typing import Any, Generic, TypeVar

import msgspec
from google.protobuf.message import Message

from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.store.queries.searching import Found

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 1_000
REPLY_BYTES = 4 * 2**20 - 2**16
"""The size limit of a page, a little under what a gRPC client accepts by default."""

C = TypeVar("C", int, str, tuple[int, int])
T = TypeVar("T")
M = TypeVar("M", bound=Message)


class Page(Generic[C]):
    """One page of a list request.

    The page begins after the key `after`. That key comes from the request's token, or is `start`
    for the first page.
    """

    def __init__(self, request: Any, start: C) -> None:
        if request.page_size < 0:
            raise InvalidArgument("page_size must not be negative", field="page_size")
        self.size: int = min(request.page_size or DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)
        self.limit = self.size + 1
        """How many rows to fetch. The extra one shows whether there is a next page."""
        self._query = _query_digest(request)
        self.after: C = self._decode(request.page_token, start) if request.page_token else start

    def fill(
        self, found: Sequence[T], messages: Iterable[M], key: Callable[[T], C]
    ) -> tuple[list[M], str]:
        """Returns the messages that fit the page's count and size, and the next page's token.

        `messages` has one message for each item of `found`, in order, but it may end early.
        """
        page: list[M] = []
        size_bytes = 0
        for message in messages:
            size_bytes += message.ByteSize()
            if len(page) == self.size or (page and size_bytes > REPLY_BYTES):
                break
            page.append(message)
        more = page and len(page) < len(found)
        return page, self.token(key(found[len(page) - 1])) if more else ""

    def fill_found(
        self, found: Found[T, C], messages: Iterable[M], key: Callable[[T], C]
    ) -> tuple[list[M], str]:
        """Does `fill` for a search. If that stopped early, the next page goes on from there."""
        page, token = self.fill(found.items, messages, key)
        if not token and found.stopped_at is not None:
            token = self.token(found.stopped_at)
        return page, token

    def token(self, after: C) -> str:
        return base64.urlsafe_b64encode(msgspec.json.encode([self._query, after])).decode()

    def _decode(self, token: str, start: C) -> C:
        key_type: Any = tuple[int, int] if isinstance(start, tuple) else type(start)
        try:
            data = base64.urlsafe_b64decode(token[:4096])
            query, after = msgspec.json.decode(data, type=tuple[str, key_type])
        except ValueError:
            query, after = "", start
        if query != self._query or not _fits_postgres(after):
            raise InvalidArgument(
                "page_token is not one that this list gave for the same filters", field="page_token"
            )
        return after  # type: ignore[no-any-return]


def newest_that_fit(history: list[M], beside: Message) -> list[M]:
    """Drops the oldest steps of a history until it fits in one reply with another message."""
    size_bytes, dropped = beside.ByteSize() + sum(step.ByteSize() for step in history), 0
    while size_bytes > REPLY_BYTES and dropped < len(history):
        size_bytes -= history[dropped].ByteSize()
        dropped += 1
    return history[dropped:]


def _query_digest(request: Any) -> str:
    """Returns a digest that ties a token to its request's filters, but not to its page size."""
    query = type(request)()
    query.CopyFrom(request)
    query.ClearField("page_size")
    query.ClearField("page_token")
    described = request.DESCRIPTOR.name.encode() + query.SerializeToString(deterministic=True)
    return sha256(described).hexdigest()[:12]


def _fits_postgres(key: object) -> bool:
    if isinstance(key, tuple):
        return all(map(_fits_postgres, key))
    return "\0" not in key if isinstance(key, str) else isinstance(key, int) and abs(key) < 2**63
