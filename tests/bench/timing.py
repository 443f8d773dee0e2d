"""Times two calls in turns, so that changes in the machine's speed affect both alike."""

import time
from statistics import median, quantiles

from tests.bench.results import Figure, milliseconds

READS = 400


def compare(name, baseline, call, against, at_most):
    timings = [(seconds_of(baseline), seconds_of(call)) for _ in range(READS)]
    return compare_medians(name, timings, against, at_most)


def compare_medians(name, timings, against, at_most):
    before, after = map(median, zip(*timings, strict=True))
    return Figure(name, milliseconds(after), after / before, against, at_most=at_most)


def seconds_of(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def p99(timings):
    return quantiles(timings, n=100)[-1]
