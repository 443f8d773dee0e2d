"""Posts ten times a second until its input ends, and prints the seconds that each posting took.

It runs as a separate process, so that sending the flood does not delay it.
"""

import select
import sys
import time

from tests.support.api import Api

if __name__ == "__main__":
    api = Api(*sys.argv[1:])
    while not select.select([sys.stdin], [], [], 0.1)[0]:
        started = time.perf_counter()
        api.post("cash", "income", "1")
        print(time.perf_counter() - started, flush=True)
