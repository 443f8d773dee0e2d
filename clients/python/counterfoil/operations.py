"""Lets an operation be written once and serve both clients, with exact types.

An operation is a method of a `Feature` that returns a plan: a `Call`, `Pages` or a `Stream`. Its
decorator hands the plan to the feature's transport. So the same method blocks on a `Client`, and
is awaited on an `AsyncClient`.
"""

from collections.abc import AsyncGenerator, Callable, Coroutine, Generator
from functools import wraps
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, overload

from counterfoil.calls import Call, Pages, Stream
from counterfoil.transport import AsyncTransport, SyncTransport

P = ParamSpec("P")
T = TypeVar("T")
TransportT = TypeVar("TransportT", SyncTransport, AsyncTransport)


class Feature(Generic[TransportT]):
    """A group of operations, usually those of one service."""

    def __init__(self, transport: TransportT) -> None:
        self._transport: TransportT = transport


class operation(Generic[P, T]):
    """Marks a method that returns a `Call`. Its callers get the result."""

    def __init__(self, make_plan: Callable[Concatenate[Any, P], Call[T]]) -> None:
        @wraps(make_plan)
        def run(feature: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return feature._transport.call(make_plan(feature, *args, **kwargs))

        self._run = run

    @overload
    def __get__(self, feature: Feature[SyncTransport], owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(
        self, feature: Feature[AsyncTransport], owner: type
    ) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, feature: Any, owner: type) -> Any:
        return self._run if feature is None else MethodType(self._run, feature)


class iteration(Generic[P, T]):
    """Marks a method that returns `Pages` or a `Stream`. Its callers iterate over the items."""

    def __init__(self, make_plan: Callable[Concatenate[Any, P], Pages[T] | Stream[T]]) -> None:
        @wraps(make_plan)
        def run(feature: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            plan, transport = make_plan(feature, *args, **kwargs), feature._transport
            return (transport.pages if isinstance(plan, Pages) else transport.stream)(plan)

        self._run = run

    @overload
    def __get__(
        self, feature: Feature[SyncTransport], owner: type
    ) -> Callable[P, Generator[T, None, None]]: ...
    @overload
    def __get__(
        self, feature: Feature[AsyncTransport], owner: type
    ) -> Callable[P, AsyncGenerator[T, None]]: ...
    def __get__(self, feature: Any, owner: type) -> Any:
        return self._run if feature is None else MethodType(self._run, feature)
