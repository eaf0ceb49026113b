"""The time of a gradient by about 10,000 values, over that of the result alone.

./run python benchmarks/gradients.py [CASE ...]

Each case is a function that returns the two times in seconds, both taken after the set-up and from
the same start. The gradient's time includes that of the result.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

import llg_fenicsx as llg

REPEATS, ROUNDS = 3, 3  # the two times take turns from round to round, so both meet the same noise


def best_time(work: Callable[[], Any], reset: Callable[[], Any] = lambda: None) -> float:
    """The least processor time of some calls, on the slowest rank. The first call may compile."""
    times = []
    for _ in range(REPEATS):
        reset()
        started = time.process_time()
        work()
        times.append(MPI.COMM_WORLD.allreduce(time.process_time() - started, MPI.MAX))
    return min(times)


def film(*more: llg.Term) -> tuple[llg.Simulation, llg.Variable]:
    """Permalloy of 400 × 175 × 3 nm in a tilted field, with a variable Ms in each column."""
    mesh = llg.Mesh.from_layers(llg.shapes.Rectangle((400, 175)), 3, h=4, unit=1e-9)
    Ms = llg.Variable.per_cell(mesh, 8e5)
    terms = [llg.StrayField(), llg.Zeeman(B=(0.02, 0.01, 0)), *more]
    return llg.Simulation(mesh, llg.Material(Ms, 1.3e-11, 0.02), terms, m=(1, 0, 0)), Ms


def _from_uniform_state(of: Any) -> tuple[float, float]:
    sim, Ms = film()

    def reset() -> None:
        sim.m = (1, 0, 0)

    return best_time(sim.relax, reset), best_time(lambda: sim.gradient(of, Ms), reset)


def energy() -> tuple[float, float]:
    """The energy of a minimum."""
    return _from_uniform_state("energy")


def minimum() -> tuple[float, float]:
    """⟨my⟩ at a minimum."""
    return _from_uniform_state(lambda m, grad_m, x: m[1])


def next_minimum() -> tuple[float, float]:
    """⟨my⟩ as an optimiser asks for it: each Ms changes by up to 1%, and m starts from the last."""
    (sim, Ms), random = film(), np.random.default_rng(0)
    sim.relax()

    def reset() -> None:
        Ms.value = 8e5 * random.uniform(0.99, 1.01, len(Ms.points))

    def gradient() -> None:
        sim.gradient(lambda m, grad_m, x: m[1], Ms)

    return best_time(sim.relax, reset), best_time(gradient, reset)


def wave() -> tuple[float, float]:
    """The intensity at one end of the film at 15 GHz, from an antenna at the other."""
    sim, Ms = film()

    def reset() -> None:
        sim.m = (1, 0, 0)

    def near(x: np.ndarray, place: float) -> np.ndarray:
        return np.exp(-(((x[0] - place) / 20e-9) ** 2))

    def response() -> llg.Response:
        sim.relax()
        return sim.response(15e9, B=lambda x: (0, 0, 1e-4 * near(x, -150e-9)))

    def gradient() -> None:
        response().gradient(lambda x: near(x, 150e-9), Ms)

    return best_time(response, reset), best_time(gradient, reset)


def _with_its_gradient(result: Callable[[], Any], by: llg.Variable) -> tuple[float, float]:
    found = []
    alone = best_time(lambda: found.append(result()))
    return alone, alone + best_time(lambda: found.pop().gradient(by))


def frequency() -> tuple[float, float]:
    """The lowest frequency, from a state that is relaxed already."""
    sim, Ms = film()
    sim.relax()
    return _with_its_gradient(lambda: sim.modes(1)[0], Ms)


def barrier() -> tuple[float, float]:
    """The barrier of an elliptic cell of 80 × 40 × 2 nm, by the Ms of each column."""
    mesh = llg.Mesh.from_layers(llg.shapes.Ellipse((40, 20)), 2, h=0.75, unit=1e-9)
    Ms = llg.Variable.per_cell(mesh, 8e5)
    sim = llg.Simulation(mesh, llg.Material(Ms, 1.3e-11, 0.02), [llg.StrayField()], m=(1, 0, 0))
    sim.relax()
    return _with_its_gradient(lambda: sim.barrier((-1, 0, 0), via=[(0, 1, 0)]), Ms)


CASES = {case.__name__: case for case in (energy, minimum, next_minimum, wave, frequency, barrier)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", choices=list(CASES), metavar="CASE")
    for name in parser.parse_args().cases or CASES:
        alone, with_gradient = np.min([CASES[name]() for _ in range(ROUNDS)], axis=0)
        if MPI.COMM_WORLD.rank == 0:
            times = f"{alone:.3g} s alone, {with_gradient:.3g} s with its gradient"
            print(f"{name}: {times}, {with_gradient / alone:.2f} times", flush=True)


if __name__ == "__main__":
    main()
