"""The result of a check that passed."""

from typing import Any

import msgspec


class Verdict(msgspec.Struct, frozen=True, kw_only=True):
    """What a file says, and how much of that is proved.

    The sentences contain text written by users, so escape them before you display them.
    """

    format: str
    headline: str
    """The result in brief, such as "The receipt is genuine." followed by any warning."""
    shown: list[str] = []
    """The content of the evidence, as lines of text."""
    proved: list[str]
    """The claims that follow from the checkpoint. Changing one would fork the ledger."""
    only_signed: list[str] = []
    """The claims that the server signed, but that no proof covers."""
    not_shown: list[str] = []
    """What a reader might assume, but the evidence does not establish."""
    for_auditors: list[str] = []
    """Hashes, positions and limits of the proof that only an auditor can use."""
    checkpoint: str
    """The signed checkpoint that the proofs lead to. `watch --since` checks a server against it."""
    facts: dict[str, Any] = {}
    """The content of the evidence, as data for programs."""
