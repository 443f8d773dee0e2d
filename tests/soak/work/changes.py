"""Subscriptions."""

from tests.soak.work import operation


@operation(cards=2)
def catch_up(api):
    head = api.head().position
    after = max(head - api.chance.randint(2, 300), 0)
    start = api.ListRecords(after_position=after, page_size=1).records[0]
    replies = api.read_until(
        "Subscribe",
        lambda reply: reply.position >= head,
        after_position=start.position,
        after_hash=start.hash,
    )
    positions = [event.position for reply in replies for event in reply.events]
    assert positions == list(range(start.position + 1, replies[-1].position + 1))
