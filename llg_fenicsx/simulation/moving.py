"""Reading the parameters again where a moving frame has taken the mesh.

What has changed is set up anew, which makes a new model. The scheme carries on with its memory, as
it does after a resume.
"""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np

from ..integrators.control.noisy_steps import StepDivider
from ..magnet.stacked import magnet_of
from ..model.checks import discretised
from ..model.term import describe
from ..support.parallel import warn
from .resuming.digests import adopt_methods, describe_physics
from .state import State


@contextlib.contextmanager
def _warning_once(state: State) -> Iterator[None]:
    """Hundreds of set-ups would repeat one warning with other numbers."""
    comm, warned = state.magnet.comm, state.frame.warned
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for text, category in comm.bcast([(str(each.message), each.category) for each in caught]):
        if (key := "".join(filter(str.isalpha, text))) not in warned:
            warned.add(key)
            warn(comm, text, category)


def move_parameters(state: State) -> None:
    """Bring the model up to date with ``state.frame``."""
    frame, clock, model = state.frame, state.clock, state.model
    old, new = np.zeros(3) if clock.offset is None else clock.offset, frame.offset
    if np.array_equal(old, new):
        return
    of_materials, of_terms = frame.passing.changes(old, new, frame.cell * frame.direction)
    if not (of_materials or of_terms):
        clock.offset = new
        return

    magnet, driver, divider = model.magnet, state.driver, state.divider
    previous, clock.offset = clock.offset, new
    try:
        with _warning_once(state), clock.held():
            if of_materials:
                whole = magnet.whole_mesh
                magnet = magnet_of(whole, {r: magnet.materials.get(r) for r in whole.regions})
            terms = {
                term: discretised(term, magnet) if of_materials or term in of_terms else part
                for term, part in model.terms.items()
            }
            state.set_model(magnet, terms)
    except BaseException:  # a user's function has failed here, and the old model stays
        clock.offset = previous
        raise
    if of_materials:
        adopt_methods(state.model, describe_physics(model))
    frame.motion = frame.motion._replace(has_play=True)

    if divider:
        t = divider.reference_time / magnet.time_unit
        state.divider = StepDivider(state.field, t, divider.integrator)
    if driver:
        driver.finish()
        # The memory is in units of the largest Ms on the mesh, which may have changed.
        units = [(each.field_unit, each.time_unit) for each in (magnet, model.magnet)]
        if units[0] == units[1]:
            state.stored_memory = describe(driver.integrator), driver.stepper.save()
        state.prepare(driver.integrator)
