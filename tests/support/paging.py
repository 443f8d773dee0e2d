"""Reads a list to its end."""


def every_page(api, rpc, **fields):
    """Returns the items of all of a list's pages. A search can go on after an empty page."""
    items, token = [], ""
    while True:
        page = getattr(api, rpc)(page_token=token, **fields)
        items += getattr(page, page.DESCRIPTOR.fields[0].name)
        if not (token := page.next_page_token):
            return items
