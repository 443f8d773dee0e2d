"""Sends a large file in pieces, so that a slow reader takes little memory and limited disk."""

import tempfile
from collections.abc import Generator
from typing import IO

from counterfoil_service.domain.chain.errors import Refusal

PIECE_BYTES = 2**20


class DownloadTooSlow(Refusal):
    """The download stalled, and was dropped to make room for others. Start it again."""

    code = "RESOURCE_EXHAUSTED"


class Downloads:
    """Keeps up to `at_once` downloads in temporary files.

    To make room for a new one, it drops the one that has stalled longest. So slow readers cannot
    shut others out.
    """

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._files: list[IO[bytes]] = []
        """The files of the waiting downloads, least recently read first."""

    def pieces(self, content: bytes) -> Generator[bytes]:
        """Yields `content` in pieces. The caller must drop its reference, to free the memory."""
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
