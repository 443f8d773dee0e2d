"""Slow downloads take little memory, and cannot shut others out."""

import os
import sys

import pytest

from counterfoil_service.rpc.downloads import PIECE_BYTES, Downloads, DownloadTooSlow


def test_a_waiting_download_does_not_keep_its_content():
    content = os.urandom(2 * PIECE_BYTES + 1)
    references, download = sys.getrefcount(content), Downloads(1).pieces(content)
    first = next(download)
    assert sys.getrefcount(content) == references
    assert first + b"".join(download) == content


def test_the_reader_that_has_stalled_longest_is_dropped_to_make_room():
    downloads = Downloads(at_once=2)
    steady, stalled, abandoned, new = (downloads.pieces(bytes(4 * PIECE_BYTES)) for _ in range(4))
    next(abandoned)
    abandoned.close()
    for download in (steady, stalled, steady, new):
        next(download)
    with pytest.raises(DownloadTooSlow):
        next(stalled)
    assert (len(list(steady)), len(list(new))) == (2, 3)
