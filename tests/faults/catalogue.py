"""Lists every fault with its share of a soak. Slow faults have smaller shares."""

from functools import partial

from tests.faults import connections, databases, processes
from tests.faults.overload import overload
from tests.support import tools

FAULTS = {
    "server killed": (processes.server_killed, 6),
    "Postgres stopped": (databases.postgres_stopped, 4),
    **{
        f"{verb} {moment} commit": (partial(fault, moment), share)
        for verb, fault, share in [
            ("cut", connections.commit_cut, 4),
            ("stall", connections.commit_stalled, 3),
        ]
        for moment in ("before", "during", "after")
    },
    "caller cancels": (connections.caller_cancels, 4),
    "caller times out": (connections.caller_times_out, 4),
    "paused with a ledger's lock": (processes.paused_with_a_ledgers_lock, 2),
    "paused with a checkpoint's lock": (processes.paused_with_a_checkpoints_lock, 1),
    "clock steps back": (processes.clock_steps_back, 1),
    "checkpoint disk full": (processes.checkpoint_disk_full, 2),
    "failover": (databases.failover, 2),
    "failover from a silent primary": (databases.failover_from_a_silent_primary, 1),
    "failover with unreplicated commits": (databases.failover_with_unreplicated_commits, 1),
    "overload": (overload, 1),
}

MISSING = {} if tools.find("libfaketime") else {"clock steps back": "libfaketime is not installed"}
"""The faults that cannot be injected on this machine, each with the reason."""
