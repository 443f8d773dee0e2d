"""The statement of accounts, which is a kind of packet."""
