"""Worker processes that do long work, such as verifying, off the event loop.

They run at the server's own priority, because a caller is waiting for nearly all of their work.
Even a routine checkpoint holds up a request for a receipt. At a lower priority they would starve on
a busy machine.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

import uvloop

from counterfoil_service.domain.chain.errors import Refusal
from counterfoil_service.runtime.gc_tuning import collect_less_often

T = TypeVar("T")

WORKERS = 2


class WorkerLost(Refusal):
    """A worker process died before it finished. Retry."""

    code = "UNAVAILABLE"


class Workers:
    """A pool of worker processes, which start when they are first needed."""

    def __init__(self, prepare: Callable[[], None]) -> None:
        """`prepare` is pickled, and runs in each new process before any work."""
        self._prepare = prepare
        self._pool = _new_pool(prepare)

    async def run(self, work: Callable[..., Coroutine[Any, Any, T]], *arguments: object) -> T:
        """Runs a module-level coroutine function in a worker."""
        pool = self._pool
        try:
            return await asyncio.get_running_loop().run_in_executor(pool, _run, work, *arguments)
        except BrokenProcessPool as error:
            if pool is self._pool:
                self._pool = _new_pool(self._prepare)
            raise WorkerLost("a worker process died; retry") from error

    async def close(self) -> None:
        await asyncio.to_thread(self._pool.shutdown, cancel_futures=True)


def _new_pool(prepare: Callable[[], None]) -> ProcessPoolExecutor:
    # The workers are spawned, because forking is unsafe once gRPC has started.
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(WORKERS, context, _start_worker, (prepare,))


def _start_worker(prepare: Callable[[], None]) -> None:
    collect_less_often()
    # Only the server handles Ctrl-C, since it finishes its calls before it stops the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    prepare()


def _exit_with(parent: BaseProcess) -> None:
    """Ends the worker when the server's process ends, even if the server was killed."""
    parent.join()
    os._exit(1)


def _run(work: Callable[..., Coroutine[Any, Any, T]], *arguments: object) -> T:
    return uvloop.run(work(*arguments))
