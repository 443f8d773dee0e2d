"""The description of a replacement whose caller gave it none."""

import re
from collections import defaultdict
from collections.abc import Iterable

from msgspec.structs import replace

from counterfoil.proof.records import Entry
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.records import canonical_json
from counterfoil_service.domain.posting.transactions import Transaction

REVERSAL_BYTES = 64 * 2**10
"""This is more than a reversal's record can add to the size of its original's entries."""

_PREFIX = "Correction of "
_PREFIXES = re.compile(f"^(?:{_PREFIX})+")


def name_original(replacement: Transaction, original: Transaction) -> Transaction:
    """Returns the replacement with descriptions that give the original's words, or else its id."""
    by_id = _PREFIX + replacement.replaces
    description = _correction_of([original.description]) or by_id
    lines = _lines_for(replacement.entries, original)
    entries = []
    for entry, line in zip(replacement.entries, lines, strict=True):
        # An entry with no description shows the transaction's, which may be meant for others.
        needs_own = not entry.description and (line or by_id) != description
        entries.append(replace(entry, description=line or by_id) if needs_own else entry)
    named = replace(replacement, description=description, entries=tuple(entries))
    # One reply holds both the reversal and the replacement, so they share the room of one record.
    if len(canonical_json([original, named])) + REVERSAL_BYTES > limits.RECORD_BYTES:
        return replace(replacement, description=by_id)
    return named


def _lines_for(entries: Iterable[Entry], original: Transaction) -> list[str]:
    """Returns a description for each entry, which is empty if the original has no words for it.

    The original may have gone to someone else's account by mistake, so an entry takes only what its
    own account's statement showed. Among those lines, it prefers the ones of the same amount.
    """
    shown: defaultdict[str | tuple[str, str, str], list[str]] = defaultdict(list)
    for entry in original.entries:
        for key in (entry.account, (entry.account, entry.debit, entry.credit)):
            shown[key].append(entry.description or original.description)
    lines = {key: _correction_of(texts) for key, texts in shown.items()}
    return [
        lines.get((entry.account, entry.debit, entry.credit), lines.get(entry.account, ""))
        for entry in entries
    ]


def _correction_of(texts: Iterable[str]) -> str:
    """Joins the distinct texts after a single prefix. The result is empty if they all are."""
    distinct = dict.fromkeys(_PREFIXES.sub("", text) for text in texts)
    words = ", ".join(filter(None, distinct))
    return (_PREFIX + words)[: limits.DESCRIPTION_CHARACTERS] if words else ""
