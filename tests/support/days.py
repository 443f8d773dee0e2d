"""Days on which the clocks changed around midnight."""

ODD_DAYS = [
    # The last hour came twice.
    ("Africa/Cairo", "2025-10-30", "2025-10-29T21:00:00Z", "2025-10-30T22:00:00Z"),
    # The clocks skipped midnight.
    ("Africa/Cairo", "2025-04-25", "2025-04-24T22:00:00Z", "2025-04-25T21:00:00Z"),
    # The clocks skipped the last hour.
    ("America/Nuuk", "2025-03-29", "2025-03-29T02:00:00Z", "2025-03-30T01:00:00Z"),
    # Midnight came twice.
    ("America/Havana", "2024-11-03", "2024-11-03T04:00:00Z", "2024-11-04T05:00:00Z"),
    # The clocks went back from 00:01 to 23:01 of the day before.
    ("America/St_Johns", "2010-11-07", "2010-11-07T02:30:00Z", "2010-11-08T03:30:00Z"),
    # The clocks jumped from 23:30 to 00:30.
    ("America/Toronto", "1919-03-31", "1919-03-31T04:30:00Z", "1919-04-01T04:00:00Z"),
    # The next day was skipped.
    ("Pacific/Apia", "2011-12-29", "2011-12-29T10:00:00Z", "2011-12-30T10:00:00Z"),
]
"""Each has its zone, its date, its first instant, and the first instant after it."""
