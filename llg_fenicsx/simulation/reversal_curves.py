"""First-order reversal curves: from saturation down to a reversal field, and up again.

The fields B₀ > B₁ > … are evenly spaced. Curve i is a sweep through Bᵢ, Bᵢ₋₁, …, B₀. It starts from
the stored state of the descending branch at Bᵢ₋₁, and its first state is stored for the next curve.
So the descending branch is computed once, and only one of its states is kept at a time.

A minimum depends only on the field and on the state before it. So once a curve has the same state
as the previous curve at the same field, the two stay together, and its remaining rows are copied.
Where the descending branch is reversible, a curve then costs two minima.

To keep a whole state for each field would take too much memory. So states are compared by a few
sums of m with random weights.
"""

from typing import Any

import numpy as np

from ..io.table import Row
from ..magnet.magnet import Magnet
from ..measurements.forc import MOST_FIELDS
from ..numerics.random import random_rows
from ..support import checks
from ..support.errors import InputError
from ..support.parallel import total, warn
from ..support.progress import Progress
from ..support.types import Floats
from .hysteresis import Sweep, sweep
from .stage import Stage
from .watching import Watch

_UNEVEN = 1e-3  # of a step, which allows for fields that were rounded
# Two states are the same if the root mean square of their difference is below this many tol,
# since the minimiser's error grows with tol. With the default that is 1e-5, and one reversed vertex
# among 10⁸ gives twenty times as much. The limit keeps a loose tol from joining distinct states.
_SAME_PER_TOL, _SAME_AT_MOST = 10, 1e-3
# With four sums for each component of m, a difference that is 100 times larger is overlooked
# with a chance of about 1e-8, even if it lies in one component.
_SUMS = 4
_NO_MOMENT = 1e-6  # a smaller net moment is an antiferromagnet's zero, with the minimiser's error
_ALL_CURVES = {"start", "watched", "curves"}  # entries of `stage.progress` that outlast a sweep


def checked_grid(B: Any) -> Floats:
    """The fields in T, if they fall in equal steps."""
    example = "as from np.linspace(0.2, -0.2, 41)"
    if np.ndim(np.asarray(B, dtype=object)) != 1:
        raise InputError(f"B must be a list of numbers in T, {example}, but is {B!r:.80}.")
    if not 3 <= len(B) <= MOST_FIELDS:
        raise InputError(f"forc needs from 3 to {MOST_FIELDS} fields, but B has {len(B)}.")
    fields = np.array([checks.finite("each B", value) for value in B])
    steps = -np.diff(fields)
    if (steps <= 0).any():
        i = int(np.argmax(steps <= 0))
        raise InputError(
            f"B must fall from saturation, {example}, but goes from {fields[i]:g} to "
            f"{fields[i + 1]:g} T at B[{i}]. forc makes the rising curves itself."
        )
    if abs(fields - np.linspace(fields[0], fields[-1], len(B))).max() > _UNEVEN * steps.mean():
        raise InputError(
            f"B is an uneven grid, with steps from {steps.min():.4g} T at B[{steps.argmin()}] to "
            f"{steps.max():.4g} T at B[{steps.argmax()}]. The diagram needs equal steps, {example}."
        )
    return fields


def _random_sums(magnet: Magnet, m: Floats) -> list[float]:
    """A few numbers that stand for a state, on any number of ranks.

    They are sums over the unknowns with random weights. The distance between two such lists
    estimates the root mean square of the difference between the two states.
    """
    unknowns = magnet.unknowns
    weights = random_rows(unknowns.ids[: unknowns.owned], _SUMS)  # of variance 1/12
    sums = total(magnet.comm, weights.T @ m) * np.sqrt(12 / (_SUMS * unknowns.count))
    return sums.ravel().tolist()


def _warn_if_unsaturated(stage: Stage, B: float) -> None:
    """A magnet that comes from saturation is still magnetised along a positive field."""
    if (m := stage.row(-1)["m_parallel"]) < -_NO_MOMENT and B > 0:
        warn(
            stage.state.magnet.comm,
            f"The curves do not start from saturation: at {B:g} T, m_parallel is {m:.3g}. Set "
            "sim.m along the direction before forc, or begin with a larger field.",
        )


class _Curve(Sweep):
    """The sweep up from ``grid[index]``.

    ``stage.progress["curves"]`` holds that index, and for each field of the grid the random sums of
    the latest state there. ``stage.arrays`` holds the latest state on the descending branch, and
    the state in which the latest curve ended.
    """

    shows_progress = False

    def __init__(
        self, grid: Floats, index: int, direction: Any, tol: float, progress: Progress
    ) -> None:
        super().__init__(None, grid[index::-1], direction, None)
        self._grid, self._index, self._progress = grid, index, progress
        self._same_state = min(_SAME_PER_TOL * tol, _SAME_AT_MOST)

    def columns(self, H: Floats) -> Row:
        row = super().columns(H)
        # The user's own numbers, without round-off, so that rows can be chosen with ==.
        swept = self._grid[abs(self._grid - row["B_swept"]).argmin()]
        return row | {"B_swept": float(swept), "B_reversal": float(self._grid[self._index])}

    def after_row(self, stage: Stage) -> None:
        state, place = stage.state, stage.progress
        field = self._index + 1 - place["done"]  # its index in the grid
        latest, sums = place["curves"]["sums"], _random_sums(state.magnet, state.m)
        if field == self._index:
            stage.arrays["descending"] = state.m.copy()
            latest.append(sums)
        elif field and np.linalg.norm(np.subtract(sums, latest[field])) < self._same_state:
            self._copy_the_rest(stage, field)
        else:
            latest[field] = sums
        if self._index == 0:
            _warn_if_unsaturated(stage, self._grid[0])
        if field == 0:
            stage.arrays["end"] = state.m.copy()
        if self._progress.due:
            self._progress.show(
                f"forc: curve {self._index + 1} of {len(self._grid)}, at {self._grid[field]:.4g} T"
            )

    def _copy_the_rest(self, stage: Stage, count: int) -> None:
        """End this curve with the last `count` rows of the previous one, and in its last state."""
        # This curve has index + 1 rows, so the previous one's row for a field lies that far back.
        for _ in range(count):
            row = stage.row(-self._index - 1)
            stage.add_row(row | {"B_reversal": float(self._grid[self._index])})
        stage.state.set(stage.arrays["end"])
        last = self.fields[-1]
        stage.progress |= {"done": len(self.fields), "previous": last.tolist()}
        stage.progress["swept"] = self.snapshot_label(last)


def reversal_curves(
    stage: Stage, grid: Floats, direction: Any, watch: Watch, tol: float, max_iterations: int
) -> None:
    """Compute all the curves, or those that a resumed stage still lacks."""
    state, place = stage.state, stage.progress
    curves = place.setdefault("curves", {"index": 0, "sums": []})
    progress = Progress(state.magnet.comm)
    for index in range(curves["index"], len(grid)):
        if index > curves["index"]:  # a new curve, and not the first or a resumed one
            curves["index"] = index
            for key in set(place) - _ALL_CURVES:
                del place[key]
            stage.arrays = {key: stage.arrays[key] for key in ("descending", "end")}
            state.set(stage.arrays["descending"])
        sweep(stage, _Curve(grid, index, direction, tol, progress), watch, tol, max_iterations)
        state.mesh_checks.check_pinning()
    progress.finish(f"forc: {len(grid)} curves")
    stage.arrays = {}
