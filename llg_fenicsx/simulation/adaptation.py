"""Adapting the mesh to the state: estimate the error, mesh anew, relax, and repeat.

Each pass makes a new mesh from the body's own shapes, and does not split the old cells. So it can
coarsen as well as refine, follows curved surfaces, and keeps the regular lattice of a film.
"""

import numpy as np

from ..measurements.mesh_error.cells import cells_of
from ..measurements.mesh_error.result import Estimate, MeshError
from ..measurements.mesh_error.sizes import LARGEST_TURN, cells_by_layer
from ..mesh.mesh import Mesh
from ..model.cache import FieldCache
from ..model.constraints import normalised
from ..model.contribution import Role
from ..model.model import Model
from ..model.on_sublattices import parts_of
from ..model.term import title_of
from ..solvers.minima.minimize import Interrupted, Minimiser
from ..support.errors import ConvergenceError, InputError, ResolutionWarning
from ..support.parallel import anywhere, total, warn
from ..support.progress import say
from ..support.types import Floats
from .stage import Stage
from .state import State

_TORQUE, _MOST_ITERATIONS = 1e-6, 50_000  # as for `relax`
_MOST_PASSES = 12
_AIM = 0.7  # of the tolerance, since a mesher meets the wanted sizes only roughly
# The estimate holds for the state that this mesh can show, so a pass changes the size of a cell by
# no more than these factors. A far coarser mesh could also lose the texture.
_MOST_REFINEMENT, _MOST_COARSENING = 3.0, 3.0
_FEWEST_CELLS = 8  # along the body or its period. With fewer, even a long wave would be lost.
# A mesh is good enough if no cell is this many times larger than is wanted there, and if the wanted
# sizes would not save this factor in the number of cells.
_TOO_LARGE, _WORTH_SAVING = 1.5, 1.5
_SHRINKING = 1.2  # if coarsening saves less than this factor, the body's shape needs the cells
_MANY_ERRORS = 5  # an energy that changes by this many estimated errors belongs to another state
_REMEMBERED = 0.3  # see `_recall_cores`; it turns m by less than 20°, which relaxes away
_CHANGED = (
    "adapt has led to another state: the energy went from {:.4g} J to {:.4g} J. The old mesh held "
    "a texture that is not stable, or a free one has drifted off. Look at the state."
)
_NOISY = (
    "adapt(relax=False) fits the mesh to the roughness that Thermal gives m, which grows as the "
    "cells shrink. Results with noise depend on h, so adapt before adding that term, or not at all."
)


def require_adaptable(model: Model) -> None:
    model.refuse_per_cell("adapt")
    for term, part in model.terms.items():
        densities = [getattr(each.integral, "density", None) for each in parts_of(part).values()]
        if any(getattr(density, "has_own_inputs", False) for density in densities):
            raise InputError(
                f"adapt cannot carry {title_of(term)} over to another mesh, since its density uses "
                "a DOLFINx function of this one. Give that as a keyword parameter f(x)."
            )


def _of_energies(state: State) -> FieldCache:
    """The state's field without torques and noise, which have no energy."""
    model = state.ready_field().model
    kept = {t: p for t, p in model.terms.items() if p.role not in (Role.TORQUE, Role.NOISE)}
    if len(kept) == len(model.terms):
        return state.field
    with state.clock.held():
        return FieldCache(Model(state.magnet, kept), state.m)


def _relax(stage: Stage) -> None:
    state, field = stage.state, _of_energies(stage.state)
    state.forget()
    minimiser = Minimiser(
        field.model, state.time, _TORQUE, _MOST_ITERATIONS, stage.count_iterations
    )
    try:
        minimiser.minimise(field)
    except Interrupted as event:
        stage.stop(str(event))
    finally:
        state.set(state.m)


class _Plan:
    """What the next pass would do to the present mesh.

    Attributes:
        energy: In J. The ground state of sublattices is left out, since it changes with the volume.
        is_accurate: Whether the error is below `tol`, and no edge is too long for the turn of m.
        is_wasteful: Whether the wanted sizes would need clearly fewer cells.
    """

    def __init__(self, state: State, tol: float) -> None:
        self._whole, self._mesh = state.magnet.whole_mesh, state.magnet.mesh
        mesh, field = self._mesh, _of_energies(state)
        self.estimate = estimate = Estimate(field, state.time)
        self.energy = field.energies(state.time)["total"] * state.magnet.energy_unit
        self.energy -= estimate.errors.ground
        wanted = estimate.wanted(_AIM * tol)
        self._present, self._layers = mesh.mean_edges(), wanted.layers
        extent = min([np.ptp(mesh.bounds, axis=0).max(), *filter(None, mesh.periodic[:2])])
        longest = np.maximum(extent / _FEWEST_CELLS, self._present)
        ratios = np.minimum(wanted.sizes, longest) / self._present
        self._ratios = ratios.clip(1 / _MOST_REFINEMENT, _MOST_COARSENING)
        self.relative_error = estimate.indicator / estimate.scale
        self.unresolved = self._present * estimate.rates > _TOO_LARGE * LARGEST_TURN
        is_resolved = not anywhere(mesh.comm, self.unresolved.any())
        self.is_accurate = self.relative_error <= tol and is_resolved
        cells = total(mesh.comm, (self._ratios ** (-2 if wanted.layers else -3)).sum())
        self.is_wasteful = _WORTH_SAVING * cells < mesh.num_cells

    def differs_from(self, other: "_Plan") -> bool:
        """Whether the two energies are further apart than their meshes' errors can explain."""
        errors = sum(
            each.indicator + abs(each.errors.offset) + each.round_off
            for each in (self.estimate, other.estimate)
        )
        errors += _TORQUE * other.estimate.scale
        return abs(self.energy - other.energy) > _MANY_ERRORS * errors

    def mesh(self, *, may_coarsen: bool) -> Mesh:
        ratios = self._ratios if may_coarsen else np.minimum(self._ratios, 1)
        cells = cells_by_layer(self._whole, self._mesh, self._layers) if self._layers else {}
        return self._whole.remeshed(self._present * ratios, cells or None, on=self._mesh)


def _recall_cores(state: State, plan: _Plan, before: Floats) -> None:
    """Add a little of the state before relaxing, wherever the cells do not resolve m.

    A vortex core slips between the vertices of a coarse mesh, and m then lies in the plane. Without
    this the finer mesh would give the core either polarity, by chance.
    """
    magnet, unknowns = state.magnet, state.magnet.mesh.unknowns
    touched = cells_of(magnet.mesh).mean_at(unknowns, 1.0 * plan.unresolved) > 0
    recalled = touched[: unknowns.owned, None] * magnet.split(before)
    state.set(normalised(state.m + _REMEMBERED * recalled.reshape(-1, 3)))


def adapt(stage: Stage, tol: float, *, relax: bool) -> MeshError:
    """Change the state's mesh until its estimated error is below `tol`, and return the estimate."""
    state, comm = stage.state, stage.state.magnet.comm
    if stage.finished:
        return MeshError(Estimate(_of_energies(state), state.time))
    stage.begin_work()
    if not relax:  # the state is only known on its present mesh, so one pass is all that can help
        if state.model.noise:
            warn(comm, _NOISY, ResolutionWarning)
        state.change_mesh(_Plan(state, tol).mesh(may_coarsen=True))
        return MeshError(Estimate(_of_energies(state), state.time))
    # A texture may not survive being relaxed on a coarse mesh, so that is refined first. But an
    # unrelaxed state does not show yet where the cells may be larger.
    if not stage.resumed and not (plan := _Plan(state, tol)).is_accurate:
        state.change_mesh(plan.mesh(may_coarsen=False))
    has_shrunk, previous = True, None
    for number in range(_MOST_PASSES):
        before = state.m.copy()
        _relax(stage)
        plan, mesh = _Plan(state, tol), state.magnet.mesh
        say(comm, f"adapt: {mesh.num_vertices} vertices, error {plan.relative_error:.2%}")
        if previous and plan.differs_from(previous):
            warn(comm, _CHANGED.format(previous.energy, plan.energy), ResolutionWarning)
        previous = plan
        is_late = number >= _MOST_PASSES // 2  # from here on it only refines, so that it ends
        if plan.is_accurate and (is_late or not (plan.is_wasteful and has_shrunk)):
            return MeshError(plan.estimate)
        if number < _MOST_PASSES - 1:
            _recall_cores(state, plan, before)
        stage.checkpoint()
        if reason := stage.stop_reason():
            stage.stop(reason)
        if number < _MOST_PASSES - 1:
            state.change_mesh(plan.mesh(may_coarsen=not is_late))
            has_shrunk = (
                not plan.is_accurate or _SHRINKING * state.magnet.mesh.num_cells < mesh.num_cells
            )
    raise ConvergenceError(
        f"adapt did not reach tol={tol:g} in {_MOST_PASSES} passes: the error is "
        f"{plan.relative_error:.2g} on {mesh.num_vertices} vertices, and that mesh is kept. The "
        "state may have a singularity, such as a Bloch point, which no mesh resolves. Raise tol, "
        "or plot sim.mesh_error() to see where the error lies."
    )
