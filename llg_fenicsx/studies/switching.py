"""The probability of switching, from many thermal runs."""

import copy
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..io import cases as stored
from ..io.cases import Case, CaseTable, key_of
from ..io.folder import differences
from ..io.table import Table
from ..mesh.regions import region_label
from ..simulation.simulation import Simulation
from ..support import checks
from ..support.errors import InputError
from ..support.parallel import Comm, as_world, on_root, private_comm, together, total, warn
from ..support.text import PathLike, as_path
from ..support.types import Floats
from .cases import all_cases, as_collection
from .ensembles import ensemble

_UNIFORM = 0.5  # a part has a direction if |⟨m⟩| is larger; that of a vortex is not
_SWITCHING_RESULTS = "switched", "until", "own_switched"  # the columns stored for each run


class Switch:
    """The default test for switching: has ⟨m⟩ of any part turned by over 90° since the start?

    The parts are the bodies that exchange does not join, such as the layers of a spin valve. So a
    reference layer cannot hide the free one, however it is pinned. Frozen spins are left out.
    With sublattices, the Néel vector takes the place of m.
    """

    def __init__(self, sim: Simulation) -> None:
        self._sim, magnet = sim, sim._magnet
        self._free = sim._state.ready_field().model.constraints.is_free
        self._named = sorted(set(sim.mesh.region_names.values()))
        self._regions = [magnet.moments_in(number) for number in self._named]
        self._parts = magnet.layer_moments
        if not self._parts:  # grains or dots count by region
            others = [number for number in sim.mesh.regions if number not in self._named]
            self._parts = self._regions + ([magnet.moments_in(others)] if others else [])
        self._before = self._means()

    def _means(self) -> Floats:
        """⟨m⟩ of the whole magnet, of each part, and of each named region; 0 if all is frozen."""
        magnet, m = self._sim._magnet, self._sim._state.m
        weights = np.array([magnet.moments, *self._parts, *self._regions]) * self._free
        own = [magnet.net.moments @ magnet.neel(s[:, None] * m) for s in weights / magnet.moments]
        sums = total(magnet.comm, np.column_stack([own, weights.sum(axis=1)]))
        return sums[:, :3] / np.where(sums[:, 3:] > 0, sums[:, 3:], np.inf)

    def has_happened(self) -> bool:
        """Compare the present ⟨m⟩ with that at the start.

        Only parts that began with a direction count, or the whole magnet if none did. It warns if a
        named region has reversed although its body has not.
        """
        overlaps = (self._means() * self._before).sum(axis=1)
        uniform = np.linalg.norm(self._before, axis=1) > _UNIFORM
        parts, regions = slice(1, 1 + len(self._parts)), slice(1 + len(self._parts), None)
        judged = overlaps[parts][uniform[parts]] if uniform[parts].any() else overlaps[:1]
        if (judged < 0).any():
            return True
        if (turned := overlaps[regions] < -_UNIFORM).any():
            mesh = self._sim.mesh
            warn(
                mesh.comm,
                f"Region {region_label(mesh, self._named[turned.argmax()])} has reversed, but the "
                "body that it belongs to has not, so the run counts as not switched. To judge by "
                "one region, give switched=lambda sim: sim.average(region)[2] < 0, or the like.",
            )
        return False


def _check_stored_runs(
    comm: Comm, path: Path, cases: list[Case], end_of: Callable[..., float], own_switched: bool
) -> None:
    """Refuse stored runs of `switching_probability` that had other settings."""
    done = on_root(comm, lambda: stored.claim(path, list(cases[0]))[1])
    reused = [(case, done[key_of(case)]) for case in cases if key_of(case) in done]
    with together(comm), as_world(MPI.COMM_SELF):
        for case, row in reused:
            end = end_of(**copy.deepcopy(case))
            if any(differences(row.get("until", end), end)):
                change = f"ran until {row['until']:g} s, and until is now {end:g} s"
            elif row.get("own_switched", own_switched) != own_switched:
                change = "was judged by " + ("the default" if own_switched else "your own switched")
            else:
                continue
            raise InputError(f"In {path}, the case {case} {change}. Choose another folder.")
    if not own_switched and (count := sum("own_switched" not in row for _, row in reused)):
        warn(
            comm,
            f"{count} cases in {path} were stored by an earlier release, whose default judged by "
            "⟨m⟩ of the whole magnet, frozen parts included. If the magnet has several layers or a "
            "frozen part, use a new folder.",
        )


def switching_probability(
    build: Callable[..., Simulation],
    until: float | Callable[..., float],
    seeds: int | Iterable[int] = 100,
    *,
    switched: Callable[[Simulation], Any] | None = None,
    folder: PathLike | None = None,
    ranks_each: int = 1,
    comm: Comm = MPI.COMM_WORLD,
    **values: Any,
) -> Table:
    """The share of thermal runs that end up switched, for each combination of some values.

    Args:
        build: ``build(seed, **values)`` makes the mesh and returns the simulation.
        until: The end of each run in seconds, or a function of the values that gives it.
        seeds: Their number, or the seeds themselves.
        switched: ``switched(sim)`` judges the end. By default ⟨m⟩ of some layer or body must have
            turned by over 90°. Frozen parts do not count, and a pinned layer hides no other.
            With `Sublattices`, the Néel vector must have turned.
        folder, ranks_each, comm, **values: As for `ensemble`. A folder that has a case with another
            `until` is refused.

    Returns:
        A table with the values, ``probability`` and its ``standard_error``.

    Example:
        >>> def build(seed):
        ...     mesh = llg.box((2, 2, 2), h=2, unit=1e-9, structured=True)
        ...     terms = [llg.Zeeman(B=(-10, 0, 0)), llg.Thermal(30, seed)]
        ...     return llg.Simulation(mesh, llg.Material(8e5, 1.3e-11, 1), terms)
        >>> llg.switching_probability(build, until=20e-12, seeds=3)["probability"]
        array([1.])
    """
    is_list = isinstance(seeds, Iterable) and not isinstance(seeds, str)
    chosen = as_collection(seeds if is_list else range(checks.whole("seeds", seeds, 1)))

    def end_of(seed: int, **case: Any) -> float:
        return checks.finite("until", until(**case) if callable(until) else until)

    def run(seed: int, **case: Any) -> dict[str, float]:
        if not isinstance(sim := build(seed=seed, **case), Simulation):
            raise InputError(f"build must return a Simulation, but returned {sim!r:.80}.")
        switch = None if switched else Switch(sim)
        for _ in sim.steps(end := end_of(seed, **case)):
            pass
        verdict = bool(switched(sim) if switched else switch and switch.has_happened())
        return dict(zip(_SWITCHING_RESULTS, (verdict, end, switch is None), strict=True))

    if folder is not None:
        cases, path = all_cases(values | {"seed": chosen}), as_path("folder", folder)
        _check_stored_runs(private_comm(comm), path, cases, end_of, bool(switched))
    runs = ensemble(run, folder=folder, ranks_each=ranks_each, comm=comm, **values, seed=chosen)
    share = runs["switched"].reshape(-1, len(chosen)).mean(axis=1)
    errors = np.sqrt(share * (1 - share) / len(chosen))
    names = [name for name in runs if name not in ("seed", *_SWITCHING_RESULTS)]
    columns = {name: runs[name][:: len(chosen)] for name in names}
    return CaseTable(columns | {"probability": share, "standard_error": errors})
