"""The rules that a ledger's owner sets on money that moves, and the decisions that they give."""
