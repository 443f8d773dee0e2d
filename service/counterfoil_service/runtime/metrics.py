"""The metrics that a server updates as it works. No label takes its value from a caller."""

from functools import cache

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

disable_created_metrics()  # type: ignore[no-untyped-call]

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)

SERVING = Gauge("counterfoil_serving", "1 while health says SERVING.")
CALLS = Counter("counterfoil_calls", "Calls that ended.", ["method", "code"])
CALL_SECONDS = Histogram(
    "counterfoil_call_seconds", "How long unary calls took.", ["method"], buckets=_SECONDS
)
GROUP_COMMANDS = Histogram(
    "counterfoil_group_commands",
    "Commands that were decided and committed together.",
    buckets=(1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 5000),
)
LOCK_WAIT_SECONDS = Histogram(
    "counterfoil_lock_wait_seconds", "How long groups waited for a ledger's lock.", buckets=_SECONDS
)
GROUP_RETRIES = Counter(
    "counterfoil_group_retries", "Groups that had to be decided again.", ["cause"]
)
# These series are created at once, since Prometheus sees no increase in one that starts at 1.
CONFLICT_RETRIES = GROUP_RETRIES.labels("conflict")
CONNECTION_RETRIES = GROUP_RETRIES.labels("connection")

# These are cached, because looking up a series by its labels costs more than updating it.
calls_of = cache(CALLS.labels)
call_seconds_of = cache(CALL_SECONDS.labels)
