"""A TCP relay on loopback that can delay or drop what passes through it."""

import asyncio
import threading
from contextlib import suppress

from tests.support.harness import run


class Trap:
    """Interrupts one request: the first whose client has sent all of the `marks`, in order.

    The request is the data that contains the last mark. `moment` says when to interrupt: "before"
    the server has any of it, "during" it, or "after" the server has answered.

    With `cut`, the connection is then closed. Otherwise it stalls until the relay is released. A
    stall "during" a request comes after half of its bytes.
    """

    def __init__(self, marks, moment, *, cut):
        self.marks, self.moment, self.cuts = marks, moment, cut
        self.sprung = threading.Event()
        self.released = asyncio.Event()


class Relay:
    def __init__(self, server_address):
        """`server_address` is HOST:PORT, or the path of a Unix socket."""
        self.server_address = str(server_address)
        self._requests, self._replies = asyncio.Event(), asyncio.Event()
        self._trap = None
        self._stalled = []
        self._links = set()
        self.release()

    def __enter__(self):
        self._server = run(asyncio.start_server(self._join, "127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    def __exit__(self, *_):
        _do(self._server.close)
        self.cut()

    def connections(self):
        return len(self._links)

    def hold_replies(self):
        """Holds back the server's replies. Requests still reach the server."""
        _do(self._replies.clear)

    def fall_silent(self):
        """Acts like a machine that has died: nothing is answered, and no connection is closed."""
        _do(self._requests.clear, self._replies.clear)

    def set_trap(self, marks, moment, *, cut=False):
        trap = self._trap = Trap(marks, moment, cut=cut)
        self._stalled.append(trap.released)
        return trap

    def release(self):
        """Delivers everything that was held back."""
        gates, self._stalled = [self._requests, self._replies, *self._stalled], []
        _do(*[gate.set for gate in gates])

    def cut(self):
        """Drops every connection, and whatever was held back. New connections work."""
        _do(lambda: [link.abort() for link in self._links])
        self.release()

    async def _join(self, from_client, to_client):
        link = _Link(to_client)
        self._links.add(link)
        with suppress(OSError):
            await self._requests.wait()
            from_server, to_server = await self._connect()
            link.writers.append(to_server)
            await asyncio.gather(
                self._copy(from_client, to_server, self._requests, link, self._pass_request),
                self._copy(from_server, to_client, self._replies, link, self._pass_reply),
            )
        to_client.close()
        self._links.discard(link)

    async def _connect(self):
        if self.server_address.startswith("/"):
            return await asyncio.open_unix_connection(self.server_address)
        host, _, port = self.server_address.rpartition(":")
        return await asyncio.open_connection(host, port)

    async def _copy(self, reader, writer, gate, link, deliver):
        with suppress(OSError):
            while data := await reader.read(2**16):
                await gate.wait()
                await deliver(link, data, writer)
        await gate.wait()
        writer.close()

    async def _pass_request(self, link, data, writer):
        if (trap := self._trap) and link.completes(trap, data):
            self._trap = None
            if trap.moment == "after":
                link.reply_trap = trap
            else:
                during = len(data) if trap.cuts else len(data) // 2
                passed = during if trap.moment == "during" else 0
                await link.send(writer, data[:passed])
                await link.spring(trap)
                data = data[passed:]
        await link.send(writer, data)

    async def _pass_reply(self, link, data, writer):
        trap, link.reply_trap = link.reply_trap, None
        if trap:
            await link.spring(trap)
        await link.send(writer, data)


class _Link:
    """One client's connection, together with the matching connection to the server."""

    def __init__(self, to_client):
        self.writers = [to_client]
        self.reply_trap = None
        self._aborted = False
        self._marks_left = {}
        self._tail = b""

    def completes(self, trap, data):
        marks = self._marks_left.setdefault(trap, list(trap.marks))
        text, self._tail = self._tail + data, data[-64:]
        while marks and marks[0] in text:
            text = self._tail = text.partition(marks.pop(0))[2]
        return not marks

    async def send(self, writer, data):
        if self._aborted or writer.is_closing():
            raise ConnectionResetError
        writer.write(data)
        await writer.drain()

    async def spring(self, trap):
        trap.sprung.set()
        if trap.cuts:
            self.abort()
        else:
            await trap.released.wait()

    def abort(self):
        self._aborted = True
        for writer in self.writers:
            writer.transport.abort()


def _do(*actions):
    async def on_the_loop():
        for action in actions:
            action()

    run(on_the_loop())
