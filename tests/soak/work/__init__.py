"""The soak's operations, one module for each feature. `catalogue` lists the modules.

An operation takes a `Caller`, sets up what it needs, and undoes whatever would refuse later work,
such as a freeze. Other callers may get in its way, but alone it must always succeed.
"""


def operation(cards=1):
    """Marks a function as an operation, of which each deck holds this many."""

    def mark(function):
        function.cards = cards
        return function

    return mark
