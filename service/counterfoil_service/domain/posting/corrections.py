"""What a statement says of a replacement that was recorded with no description.

Records never change, so such a line takes its original's words when it is read. A signed statement
is built again for each download and must keep its hash. So `MAX_ORIGINALS`, and the words that an
entry takes, can never change.
"""

from typing import Self

import msgspec

from counterfoil.proof.records import Entry
from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.posting.transactions import Transaction

MAX_ORIGINALS = 8
"""How far back a line looks for words, when corrections were themselves corrected."""


class BlankCorrection(msgspec.Struct, frozen=True):
    """A replacement that has no description, or one of its entries that has none either."""

    replaces: str
    entry: Entry | None

    @classmethod
    def of(cls, transaction: Transaction, line: int | None = None) -> Self | None:
        """Returns None unless the transaction, or its entry at `line`, is a blank correction."""
        if not transaction.replaces or transaction.description:
            return None
        entry = None if line is None else transaction.entries[line]
        return None if entry and entry.description else cls(transaction.replaces, entry)

    def words_in(self, original: Transaction) -> str:
        """Returns an original's description, or for an entry, what its account's statement says.

        The original may have gone to someone else's account by mistake, so an entry takes no words
        from other accounts. Among its own account's entries, it prefers those of the same amount.
        """
        if not self.entry:
            return original.description
        amount = self.entry.debit, self.entry.credit
        own = [entry for entry in original.entries if entry.account == self.entry.account]
        same = [entry for entry in own if (entry.debit, entry.credit) == amount]
        texts = dict.fromkeys(entry.description or original.description for entry in same or own)
        return ", ".join(filter(None, texts))[: limits.DESCRIPTION_CHARACTERS]
