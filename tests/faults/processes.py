"""Faults of a replica and its machine: a kill, a pause, a wrong clock and a full disk."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.faults.callers import BATCH, postings
from tests.faults.connections import trapped
from tests.support.api import Refused, refused
from tests.support.clocks import FakeTime
from tests.support.harness import wait_until


def server_killed(round):
    """Kills a replica. Half of the time, it does so just as Postgres answers a commit."""
    with ExitStack() as stack:
        if round.chance.random() < 0.5:
            stack.enter_context(trapped(round, "after", cut=False))
        round.victim.kill()
    round.callers.wait_for_answers(round.other)
    round.victim.start()


def paused_with_a_ledgers_lock(round):
    """Pauses a replica in the middle of a COPY, so that its uncommitted rows block others too."""
    batch = postings(BATCH, description=f"mark {round.callers.ledger}")
    trap = round.relay.set_trap([batch[0]["description"].encode()], "during")
    with ThreadPoolExecutor() as pool:
        posting = pool.submit(round.callers.post, round.victim, batch)
        wait_until(trap.sprung.is_set, "the COPY")
        with round.victim.paused():
            started = time.monotonic()
            round.callers.post(round.other, postings(1))
            seconds = time.monotonic() - started
            round.callers.post(round.other, batch[: BATCH // 2])
            round.relay.release()
        posting.result()
    return {"seconds to take over": seconds}


def paused_with_a_checkpoints_lock(round):
    apis = round.callers.apis
    with ThreadPoolExecutor() as pool, ExitStack() as stack:

        def caught():
            stack.close()
            asking = pool.submit(apis[round.victim].GetCheckpoint)
            while not asking.done() and not _has_lock(round):
                time.sleep(0.001)
            stack.enter_context(round.victim.paused())
            time.sleep(0.05)
            return _has_lock(round)

        wait_until(caught, "the replica to hold the lock")
        started = time.monotonic()
        apis[round.other].GetCheckpoint()
        seconds = time.monotonic() - started
        round.callers.post(round.other, postings(1))
        newest = _size(apis[round.other].GetCheckpoint().checkpoint)
        stack.close()
        (anchor,) = round.site.checkpoints.glob(f"{round.callers.ledger}.*")
        while _has_lock(round, " (deleted)"):
            time.sleep(0.001)
        assert _size(anchor.read_text()) >= newest, "the replica woke and moved the anchor back"
    return {"seconds to take over": seconds}


def clock_steps_back(round):
    """Sets a replica's clock back. Writes go on unless it is wrong by over a minute."""
    victim, callers, clock = round.victim, round.callers, FakeTime(round.site.directory)
    victim.env, step = clock.env, clock.set_ahead
    victim.restart()
    callers.wait_for_answers()
    step(-round.chance.randint(5, 45))
    for _ in range(5):
        callers.wait_for_answers()
    step(-round.chance.randint(120, 100_000))
    with refused("CLOCK_SKEW"):
        callers.post(victim, postings(1))
    callers.wait_for_answers(round.other)
    step(0)
    callers.wait_for_answers()
    victim.env = {}
    victim.restart()


def checkpoint_disk_full(round):
    """Fills the disk that holds the checkpoints.

    Writes must go on, no checkpoint may be handed out unless it was stored, and the stored one must
    stay intact.
    """
    api, callers = round.callers.apis[round.victim], round.callers
    signed = _size(api.GetCheckpoint().checkpoint)
    with _filler(round) as fill:

        def refuses():
            fill()
            callers.wait_for_answers()
            return _refusal(api.GetCheckpoint)

        assert wait_until(refuses, "the disk to fill").reason == "CHECKPOINT_STORAGE_FAILED"
        callers.wait_for_answers()
        assert (round.victim.health(), api.findings()) == ("SERVING", [])
        (anchor,) = round.site.checkpoints.glob(f"{callers.ledger}.*")
        assert _size(anchor.read_text()) >= signed
    apis = callers.apis.values()
    wait_until(lambda: not any(_refusal(each.GetCheckpoint) for each in apis), "signing to resume")


def _refusal(call):
    try:
        call()
    except Refused as refusal:
        return refusal
    return None


@contextmanager
def _filler(round):
    """Yields a function that makes storing a checkpoint fail.

    It fills the small disk. If none could be mounted, it puts a directory where the draft goes.
    """
    (lock,) = round.site.checkpoints.glob(f"locks/{round.callers.ledger}.*")
    ballast, obstacle = round.site.checkpoints / "ballast", lock / "draft"

    def fill():
        with suppress(OSError), ballast.open("ab", buffering=0) as file:
            while file.write(bytes(2**20)):
                pass

    def obstruct():
        with suppress(FileExistsError):
            obstacle.mkdir()

    try:
        yield fill if round.site.has_small_disk else obstruct
    finally:
        ballast.unlink(missing_ok=True)
        if obstacle.is_dir():
            obstacle.rmdir()


def _has_lock(round, ending=""):
    """Returns whether the victim has the ledger's checkpoint lock open.

    A lock that was taken away shows with the `ending` " (deleted)".
    """
    start = f"{round.site.checkpoints}/locks/{round.callers.ledger}."
    for descriptor in Path(f"/proc/{round.victim.process.pid}/fd").iterdir():
        with suppress(OSError):
            target = os.fspath(descriptor.readlink())
            if target.startswith(start) and target.endswith(f".lock{ending}"):
                return True
    return False


def _size(checkpoint):
    return int(checkpoint.splitlines()[1])
