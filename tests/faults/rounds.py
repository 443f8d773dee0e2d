"""A round injects one fault while a new ledger is under load, and then checks that ledger."""

import random
from dataclasses import dataclass

from tests.faults.callers import Callers
from tests.faults.site import Replica, Site


@dataclass
class Round:
    site: Site
    callers: Callers
    chance: random.Random
    victim: Replica
    other: Replica

    @property
    def relay(self):
        """Returns the relay between the victim and the primary."""
        return self.victim.relays[self.site.primary]


def play(site, fault, seed):
    """Plays one round, and returns the callers and the figures that the fault measured.

    The seed fixes every random choice, but not how the processes interleave.
    """
    chance = random.Random(seed)
    callers = Callers(site.replicas, f"round-{seed}", seed)
    with callers.calling():
        callers.wait_for_answers()
        try:
            figures = fault(Round(site, callers, chance, *chance.sample(site.replicas, 2)))
        finally:
            for replica in site.replicas:
                for relay in replica.relays.values():
                    relay.release()
        callers.wait_for_answers()
    callers.check()
    for replica in site.replicas:
        replica.wait_for_health("SERVING")
        assert not replica.api("").ListIncidents().incidents
        assert not (tracebacks := replica.new_tracebacks()), tracebacks[0]
    return callers, figures or {}
