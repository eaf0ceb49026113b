"""The schedule that hands a run's steps back in reverse, on a run that only counts."""

import weakref
from typing import NamedTuple

import pytest

from llg_fenicsx.solvers.adjoint.runs.tape import Tape


class Record(NamedTuple):
    start: float


class Saved:
    def __init__(self, t):
        self.t = t


class Counting:
    """Each step has so many parts of length 1."""

    def __init__(self, end, parts):
        self.t, self.end, self.parts = 0, end, parts
        self.records, self.alive, self.most_alive = 0, weakref.WeakSet(), 0

    @property
    def is_finished(self):
        return self.t >= self.end

    def step(self):
        records = [Record(t) for t in range(self.t, min(self.t + self.parts, self.end))]
        self.t, self.records = self.t + self.parts, self.records + len(records)
        return records

    def save(self):
        self.alive.add(saved := Saved(self.t))
        self.most_alive = max(self.most_alive, len(self.alive))
        return saved

    def go_back(self, saved):
        self.t = saved.t


@pytest.mark.parametrize(
    ("end", "parts", "most_passes"),
    [
        (0, 1, 1),
        (10, 1, 1),
        (157, 1, 2.1),
        (157, 3, 2.5),
        (100, 25, 5),
        (1570, 1, 3.2),
        (15700, 1, 4.5),
    ],
)
def test_each_step_comes_back_once_from_a_bounded_number_of_states(end, parts, most_passes):
    run, starts = Counting(end, parts), []
    tape = Tape(run, 10)
    tape.record(lambda: None)
    for window in tape.backwards(lambda: None):
        assert len(window) <= 10
        starts += [record.start for record in reversed(window)]
    assert starts == list(range(end))[::-1]
    assert run.most_alive <= 21 and run.records <= most_passes * end
