"""The kernel of the ledger. It is pure: it has no input or output, no clock and no protobuf.

The kernel and each feature's model are made of three kinds of class:

- A `Command` is what a caller asks for. Its `decide` returns the event to record.
- An `Event` is what a record says happened. Its `apply` checks it and derives its rows.
- A `Row` is a row of a table. The newest row for a key is the current state.
"""
