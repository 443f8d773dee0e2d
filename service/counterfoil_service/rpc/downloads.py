"""Sending a file so that a slow reader holds one piece in memory, and a bounded share of disk."""

import tempfile
from collections.abc import Generator
from typing import IO

from counterfoil_service.domain.chain.errors import Refusal

PIECE_BYTES = 2**20


class DownloadTooSlow(Refusal):
    """The download stalled while many others began, and was dropped. Start it again."""

    code = "RESOURCE_EXHAUSTED"


class Downloads:
    """To make room, the reader that has stalled longest is dropped, so none can shut others out."""

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._files: list[IO[bytes]] = []
        """The one that was read last comes last."""

    def pieces(self, content: bytes) -> Generator[bytes]:
        """The caller must let go of `content`."""
        if len(content) <= PIECE_BYTES:
            yield content
            return
        with tempfile.TemporaryFile() as file:
            file.write(content)
            file.seek(0)
            del content
            if len(self._files) == self._at_once:
                self._files.pop(0).close()
            while piece := file.read(PIECE_BYTES):
                self._files.append(file)
                try:
                    yield piece
                finally:
                    if not file.closed:
                        self._files.remove(file)
                if file.closed:
                    raise DownloadTooSlow("the download stalled and was dropped; start it again")
