"""A gRPC channel, blocking or asynchronous. It tries each request once: the transport retries."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Generator
from functools import cached_property
from typing import Any

import grpc

from counterfoil import errors
from counterfoil.batching import Batcher, can_share_batch
from counterfoil.calls import bind
from counterfoil.settings import Endpoint
from counterfoil.v1.ledger_pb2 import PostTransactionRequest


class _Connection:
    _grpc: Any

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._methods: dict[type, Any] = {}
        self._closed = False

    @cached_property
    def _channel(self) -> Any:
        # The channel opens on first use, since an asynchronous one belongs to the running loop.
        server, credentials = self._endpoint.server, self._endpoint.credentials
        options = self._endpoint.channel_options()
        if credentials is None:
            return self._grpc.insecure_channel(server, options)
        return self._grpc.secure_channel(server, credentials, options)

    def _start(self, request: Any, timeout_seconds: float | None) -> Any:
        if self._closed:
            raise errors.CancelledError("The client is closed.")
        kind = type(request)
        if kind not in self._methods:
            self._methods[kind] = bind(self._channel, kind)
        return self._methods[kind](
            request, timeout=timeout_seconds, metadata=self._endpoint.headers
        )

    def _error(self, failure: grpc.RpcError) -> errors.CounterfoilError:
        """Returns the error for a failed call.

        A gRPC server that is flooded or stopping cancels the calls that it has not yet started.
        Those become `UnavailableError`, so that they are retried.
        """
        error = errors.from_rpc(failure)
        if isinstance(error, errors.CancelledError) and not self._closed:
            return errors.UnavailableError("the server dropped the call; it is busy or stopping")
        return error


class SyncConnection(_Connection):
    _grpc = grpc

    def send(self, request: Any, timeout_seconds: float | None) -> Any:
        try:
            return self._start(request, timeout_seconds)
        except grpc.RpcError as failure:
            raise self._error(failure) from None

    def receive(self, request: Any, timeout_seconds: float | None) -> Generator[Any, None, None]:
        call = self._start(request, timeout_seconds)
        try:
            yield from call
        except grpc.RpcError as failure:
            raise self._error(failure) from None
        finally:
            call.cancel()

    def close(self) -> None:
        self._closed = True
        self._channel.close()


class AsyncConnection(_Connection):
    _grpc = grpc.aio

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._batcher = Batcher(self._send_unbatched)

    def send(self, request: Any, timeout_seconds: float | None) -> Awaitable[Any]:
        if type(request) is PostTransactionRequest and can_share_batch(request):
            return self._batcher.post(request, timeout_seconds)
        return self._send_unbatched(request, timeout_seconds)

    async def _send_unbatched(self, request: Any, timeout_seconds: float | None) -> Any:
        try:
            return await self._start(request, timeout_seconds)
        except (grpc.RpcError, asyncio.CancelledError) as failure:
            raise self._translate(failure) from None

    async def receive(
        self, request: Any, timeout_seconds: float | None
    ) -> AsyncGenerator[Any, None]:
        call = self._start(request, timeout_seconds)
        try:
            async for reply in call:
                yield reply
        except (grpc.RpcError, asyncio.CancelledError) as failure:
            raise self._translate(failure) from None
        finally:
            call.cancel()

    def _translate(self, failure: grpc.RpcError | asyncio.CancelledError) -> BaseException:
        if isinstance(failure, grpc.RpcError):
            return self._error(failure)
        # gRPC ends the calls of a closed channel as if their tasks had been cancelled.
        task = asyncio.current_task()
        if self._closed and task and not task.cancelling():
            return errors.CancelledError("The client was closed before the reply came.")
        return failure

    async def close(self) -> None:
        self._closed = True
        await self._batcher.close()
        await self._channel.close()
