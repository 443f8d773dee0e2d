"""An operation's plan: the request to send, and how to read the replies. A transport runs it."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from counterfoil import wire
from counterfoil.settings import Attempts

T = TypeVar("T")


class Plan(Generic[T]):
    """A request, and how to read its replies.

    The reply, or its `field`, is read as the type `result`. In place of a type, `result` may be a
    function that reads the whole reply. A `long` call has no deadline by default.
    """

    __slots__ = ("_field", "_result", "long", "request")

    def __init__(
        self, request: Message, result: Callable[..., T], field: str = "", *, long: bool = False
    ) -> None:
        self.request: Any = request
        self.long = long
        self._result: Any = result
        self._field = field

    def read(self, reply: Any) -> T:
        read: Callable[[Any], T] = self._result
        if self._field or isinstance(read, type):
            read = wire.decoder(self._result, reply.DESCRIPTOR, self._field)
        return read(reply)


class Call(Plan[T]):
    """One request and one reply."""

    __slots__ = ()


class Pages(Generic[T]):
    """A list that is fetched a page at a time. Each page has its items in the repeated `field`.

    `page` returns a page's items and whether there may be more, and readies its request for them.
    A page of a search may be empty although there are more.
    """

    def __init__(self, request: Message, item: type[T], field: str) -> None:
        items: Any = tuple.__class_getitem__((item, ...))
        turn = self._turn

        def read(page: Any) -> tuple[Iterable[T], bool]:
            return turn(request, page, wire.decoder(items, page.DESCRIPTOR, field)(page))

        self.page = Call(request, read)

    @staticmethod
    def _turn(request: Any, page: Any, items: Sequence[Any]) -> tuple[Iterable[T], bool]:
        request.page_token = page.next_page_token
        return items, bool(page.next_page_token)


class PagesByPosition(Pages[T]):
    """A history that is read newest first. Each page has the newest items up to `at_position`."""

    @staticmethod
    def _turn(request: Any, page: Any, items: Sequence[Any]) -> tuple[Iterable[T], bool]:
        if items:
            request.at_position = items[0].position - 1
        return reversed(items), bool(items)


class Stream(Plan[T]):
    """A stream of replies. After its first reply, it reconnects only if it was given `resume`.

    `resume(request, reply)` changes the request so that it continues after that reply. Each reply
    is one item, unless `each` names a repeated field. Then the items are those in that field, and
    a reply may have none.
    """

    __slots__ = ("_each", "_resume")

    def __init__(
        self,
        request: Message,
        result: Callable[..., T],
        field: str = "",
        *,
        each: str = "",
        resume: Callable[[Any, Any], None] | None = None,
    ) -> None:
        super().__init__(request, result, field, long=True)
        self._each = each
        self._resume = resume

    def advance(self, reply: Any, attempts: Attempts) -> Iterable[T]:
        """Returns the items of a reply, and makes sure that no retry will deliver them again."""
        if self._resume:
            self._resume(self.request, reply)
            attempts.retry_until_deadline()
        else:
            attempts.stop_retrying()
        return map(self.read, getattr(reply, self._each) if self._each else [reply])


@cache
def _method(request: Any) -> Any:
    """Finds the RPC that takes this type of request. `buf lint` checks that only one does."""
    services = request.file.services_by_name.values()
    (method,) = (
        rpc for service in services for rpc in service.methods if rpc.input_type is request
    )
    return method


def bind(channel: Any, request: type[Message]) -> Any:
    """Returns a function that sends this type of request on a blocking or asynchronous channel."""
    method = _method(request.DESCRIPTOR)
    create = channel.unary_stream if method.server_streaming else channel.unary_unary
    return create(
        f"/{method.containing_service.full_name}/{method.name}",
        request_serializer=request.SerializeToString,
        response_deserializer=GetMessageClass(method.output_type).FromString,
    )
