"""The soak's operations, with one module for each feature. `catalogue` lists the modules.

An operation takes a `Caller`, sets up what it needs, and undoes anything that would block later
work, such as a freeze. Other callers may make it fail, but when run alone it must succeed.
"""


def operation(cards=1):
    """Marks a function as an operation, and says how many times it appears in each deck."""

    def mark(function):
        function.cards = cards
        return function

    return mark
