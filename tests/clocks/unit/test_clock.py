"""How a server tells a jump of its clock from a small step, or from a wrong clock being set."""

from datetime import UTC, datetime

import pytest

from counterfoil_service.store.writer.clock import Clock, ClockJumped, ClockSkew

START = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
YEAR = 365 * 86_400


class Machine:
    """A server and its database. Each error is how many seconds that clock is ahead."""

    def __init__(self, server_error=0, database_error=0):
        self.elapsed, self.server_error, self.database_error = 0, server_error, database_error
        self.clock = Clock(lambda: START + self.elapsed + self.server_error, lambda: self.elapsed)

    def write(self):
        """Returns how many seconds ahead of the true time a record would be stamped."""
        database_time = datetime.fromtimestamp(START + self.elapsed + self.database_error, UTC)
        return self.clock.time_to_write(database_time).timestamp() - START - self.elapsed

    def jump(self, seconds):
        self.server_error = self.database_error = seconds


@pytest.mark.parametrize("seconds", [YEAR, 61, -61, -YEAR])
def test_a_jump_of_both_clocks_stops_writes_and_expiry_until_it_is_undone(seconds):
    machine = Machine()
    assert machine.write() == 0
    machine.jump(seconds)
    for machine.elapsed in (1, 600, 86_400):
        with pytest.raises(ClockJumped, match="ahead" if seconds > 0 else "back"):
            machine.write()
        assert machine.clock.now().timestamp() == START + machine.elapsed
    machine.jump(0)
    assert machine.write() == 0


def test_a_jump_counts_even_if_the_database_made_it_first():
    machine = Machine()
    machine.write()
    machine.database_error = YEAR
    with pytest.raises(ClockSkew):
        machine.write()
    machine.server_error = YEAR
    with pytest.raises(ClockJumped):
        machine.write()


def test_an_accepted_jump_is_followed_and_going_back_is_then_a_jump():
    machine = Machine()
    machine.write()
    machine.jump(YEAR)
    machine.clock.trust(machine.clock.offset())
    assert machine.write() == YEAR
    machine.jump(0)
    with pytest.raises(ClockJumped):
        machine.write()


def test_small_steps_are_followed_however_many_there_are():
    machine = Machine()
    for seconds in range(0, 600, 30):
        machine.jump(seconds)
        assert machine.write() == seconds


@pytest.mark.parametrize("wrong", ["server_error", "database_error"])
def test_setting_the_one_wrong_clock_needs_no_acceptance(wrong):
    machine = Machine(**{wrong: 3_600})
    with pytest.raises(ClockSkew):
        machine.write()
    setattr(machine, wrong, 0)
    assert machine.write() == 0
    assert machine.clock.now().timestamp() == START
