"""A reference model of the ledger, and random histories that compare two real servers with it.

The model follows the comments in the `.proto` files, and shares no code with the server. `books`,
`allocation` and `flows` are the model. Each function in `steps` makes a random call, says what the
model expects of it, and updates the model. Every amount is a whole number of cents.
"""
