"""Each kind of result that has a gradient, and the check of that gradient by central differences.

All variables of a problem are changed at once, so that two more results check them all. Each is
changed by so much that it alone would change the result by about the same amount, its share. The
error is then compared with the least share, so that no variable drowns among the others.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from invariants.bodies import LENGTH, NM
from invariants.calls import STEP
from invariants.physics import EASY, HARD, SOFT

import llg_fenicsx as llg
from llg_fenicsx.model.sensitivity.objective import Objective
from llg_fenicsx.solvers.adjoint.eigenvector import refined_mode

LONGEST_STEP = 3e-3  # of a variable's value; the difference then errs by about its square
DURATION, SHORT_STEPS = 4e-13, llg.PC2(STEP, rtol=1e-12)


@dataclass(frozen=True)
class Result:
    """
    Attributes:
        call: The entry of `CALLS` whose refusals and clashes it shares.
        gradient: Takes a problem, its simulation and some variables. Gives the value and gradient.
        value: Takes the first two, and gives the value more accurately than by default.
        noise: The relative error of that value. A variable whose share is too small to be checked
            to `tolerance` beside it is checked to this error.
        refused: Terms that its call allows, but its gradient does not.
    """

    call: str
    gradient: Callable
    value: Callable
    noise: float
    tolerance: float = 1e-4
    refused: tuple[str, ...] = ()


def energy(problem, sim):
    sim.relax()
    return sim.energies()["total"]


def density(m, grad_m, x):
    """It has m, its gradient and the place, and none of them dominates. Its mean is never 0."""
    tilt = ufl.dot(m, ufl.as_vector(SOFT + 0.7 * HARD)) + 0.02
    return tilt * (1 + tilt + ufl.sin(2 * np.pi * x[0] / (LENGTH * NM))) + NM * grad_m[1, 0] * m[2]


def present_average(sim):
    state = sim._state
    return Objective(state.magnet, density).value(state.m, state.time)


def average(problem, sim):
    sim.relax()
    return present_average(sim)


def modes(problem, sim, is_bloch):
    """The last mode is used, so that its nearest neighbour may be one that was not found."""
    sim.relax()
    periods = problem.placed.periods
    k = np.divide((0.9, -0.6, 0.7), periods * NM, where=periods > 0, out=np.zeros(3))
    return sim.modes(2, k if is_bloch else None)


def frequency(is_bloch):
    def gradient(problem, sim, by):
        return modes(problem, sim, is_bloch)[1].gradient(by)

    def value(problem, sim):
        found = modes(problem, sim, is_bloch)
        return refined_mode(found._hessian, found._vectors, 1, gap=0.03)[0] * found._hertz

    return Result("bands" if is_bloch else "modes", gradient, value, noise=1e-10)


def path(problem, sim):
    moving = problem.side("b") + problem.side("a") * ("continuous" in problem.body.traits)
    via, to = (problem.ordered(dict.fromkeys(moving, m)) for m in (SOFT + 0.1 * HARD, -EASY))
    return sim.barrier(to, via=[via], images=7)


def wave(sim, **options):
    def drive(x):
        return np.outer(SOFT + 0.5j * HARD, np.exp(2j * np.pi * x[0] / (LENGTH * NM)))

    sim.relax()
    return sim.response(90e9, B=drive, **options)


def weight(x):
    return 1 + x[1] / (4 * NM)


def run(integrator, noise, tolerance):
    def gradient(problem, sim, by):
        return sim.gradient(density, by, until=DURATION, integrator=integrator)

    def value(problem, sim):
        start = sim._state.m.copy()
        sim.run(DURATION, integrator)
        average, sim.t = present_average(sim), 0.0
        sim._state.set(start)
        return average

    refused = "fredkin-koehler", "endless", "MovingFrame"
    return Result("run", gradient, value, noise, tolerance, refused)


RESULTS = {
    "energy": Result("modes", lambda _, sim, by: sim.gradient("energy", by), energy, 1e-11),
    "average": Result("modes", lambda _, sim, by: sim.gradient(density, by), average, 1e-8),
    "frequency": frequency(is_bloch=False),
    "Bloch frequency": frequency(is_bloch=True),
    "barrier": Result(
        "barrier",
        lambda problem, sim, by: path(problem, sim).gradient(by),
        lambda problem, sim: path(problem, sim).height,
        noise=1e-10,
    ),
    "wave": Result(
        "response",
        lambda _, sim, by: wave(sim).gradient(weight, by),
        lambda _, sim: wave(sim, tol=1e-11).intensity(weight),
        noise=1e-9,
    ),
    # The default steps change with the variables, which the differences see and the gradient not.
    "run": run(None, noise=1e-9, tolerance=1e-2),
    "run with short steps": run(SHORT_STEPS, noise=1e-10, tolerance=1e-4),
}


def _direction(variable, gradient, generator):
    """The longest change of a variable: partly at random, and partly along its gradient.

    The second part keeps the share from vanishing by chance.
    """
    value, random = np.asarray(variable.value), generator.normal(size=np.shape(gradient))
    direction = 0.7 * random / np.linalg.norm(random) + gradient / (np.linalg.norm(gradient) or 1)
    if variable.shape == (2, 3):  # crystal axes must stay perpendicular
        others = value[..., ::-1, :]
        skew = (direction * others).sum(axis=(-1, -2), keepdims=True)
        direction -= skew * others / (others**2).sum(axis=(-1, -2), keepdims=True)
    return direction * LONGEST_STEP * abs(value).max() / abs(direction).max()


def errors_of_gradient(problem, result):
    """Relative errors by name: one for all variables, or else one for each if that is too large."""
    sim, generator = problem.simulation(), np.random.default_rng(0)
    names, variables = zip(*problem.variables, strict=True)
    value, gradients = result.gradient(problem, sim, list(variables))
    assert [np.shape(each) for each in gradients] == [np.shape(each.value) for each in variables]
    directions = [_direction(*pair, generator) for pair in zip(variables, gradients, strict=True)]
    longest = np.array([*map(np.vdot, gradients, directions)])
    floor, starts = result.noise * abs(value) / result.tolerance, [v.value for v in variables]

    def error(factors):
        ends = []
        for sign in (1, -1):
            for each, start, step, factor in zip(
                variables, starts, directions, factors, strict=True
            ):
                each.value = start + sign * factor * step
            ends.append(result.value(problem, sim))
        assert abs(np.mean(ends) / value - 1) < 10 * result.tolerance, "the value itself is wrong"
        shares = factors * longest
        least = max(min(abs(shares[shares != 0]), default=0), floor)
        return abs((ends[0] - ends[1]) / 2 - shares.sum()) / least

    # Signs and sizes are random, so that the errors of two variables do not cancel.
    share = max(abs(longest[longest != 0]).min(), floor)
    sizes = generator.choice((-1, 1), len(names)) * generator.uniform(1, 1.5, len(names))
    if (of_all := error(sizes * share / np.maximum(abs(longest), share))) < result.tolerance:
        return {"all": of_all}
    return {f"{i}: {name}": error(np.eye(len(names))[i]) for i, name in enumerate(names)}
