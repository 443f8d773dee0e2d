"""The soak's operations, with one module for each feature. `catalogue` lists the modules.

An operation takes a `Caller`, sets up what it needs, and undoes anything that would block later
work, such as a freeze. Other callers may make it fail, but when run alone it must succeed.

A hold expires within a second or after the soak, so that the server records no expiry while damage
is being planted.
"""


def operation(cards=1):
    """Marks a function as an operation, and says how many times it appears in each deck."""

    def mark(function):
        function.cards = cards
        return function

    return mark
