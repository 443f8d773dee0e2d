"""What an operation asks of the server, apart from how it is sent."""

from collections.abc import Callable, Iterable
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
    """Every `item` in the repeated `field` of every page of a list."""

    def __init__(self, request: Message, item: type[T], field: str) -> None:
        items: Any = tuple.__class_getitem__((item, ...))

        def read(page: Any) -> tuple[tuple[T, ...], str]:
            return wire.decoder(items, page.DESCRIPTOR, field)(page), page.next_page_token

        self.page = Call(request, read)


class Stream(Plan[T]):
    """A server stream. Once it has delivered anything it reconnects only if it has `resume`.

    `resume(request, reply)` changes the request so that it continues after that reply. With
    `each`, the items are those of that repeated field, and a reply may have none.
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
        """Reads a reply, and sees to it that a reconnection would not deliver it again."""
        if self._resume:
            self._resume(self.request, reply)
            attempts.persist()
        else:
            attempts.exhaust()
        return map(self.read, getattr(reply, self._each) if self._each else [reply])


@cache
def _method(request: Any) -> Any:
    """Finds the RPC that takes a request. `buf lint` holds that there is only one."""
    services = request.file.services_by_name.values()
    (method,) = (
        one for service in services for one in service.methods if one.input_type is request
    )
    return method


def bind(channel: Any, request: type[Message]) -> Any:
    """Returns the callable that sends this kind of request on a channel of either kind."""
    method = _method(request.DESCRIPTOR)
    create = channel.unary_stream if method.server_streaming else channel.unary_unary
    return create(
        f"/{method.containing_service.full_name}/{method.name}",
        request_serializer=request.SerializeToString,
        response_deserializer=GetMessageClass(method.output_type).FromString,
    )
