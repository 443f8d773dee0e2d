"""Reads the change stream, and the records to compare it with."""


def events(api, **fields):
    """Subscribes, and yields the events one by one."""
    return (event for reply in api.Subscribe(**fields) for event in reply.events)


def so_far(api, **fields):
    """Returns the events up to the ledger's present head."""
    found = []
    for reply in api.Subscribe(**fields):
        found += reply.events
        if reply.position == reply.head_position:
            return found
    raise AssertionError("the stream ended")


def records(api):
    return api.ListRecords(page_size=1000).records
