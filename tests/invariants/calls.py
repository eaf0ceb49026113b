"""What is asked of a problem. Each call gives arrays by name, which no rewriting may change.

Some calls also check an identity of their own, such as that the regions' energies add up.
"""

import gc
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from invariants import physics
from invariants.bodies import LENGTH, NM, is_near
from invariants.physics import EASY, HARD, SOFT

import llg_fenicsx as llg
from llg_fenicsx.integrators.damped_midpoint import OnlySubsteps

STEP, DURATION = 4e-15, 1.2e-13
_NO_GRADIENTS = "fredkin-koehler", "endless"  # their fields are not quite those of their energies


@dataclass(frozen=True)
class Call:
    """`function` takes a `Problem` and an empty folder. The rest is as for a term."""

    function: Callable
    tolerance: float
    traits: tuple[str, ...] = ()


def assert_close(found, expected, tolerance, what):
    """To a share of the largest entry. A NaN must meet a NaN."""
    scale = np.nan_to_num(abs(np.asarray(expected))).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale, err_msg=what)


def owned(sim, function):
    """A view for each sublattice."""
    functions = function if isinstance(function, tuple) else [function]
    return [each.x.array.reshape(-1, 3)[: sim.mesh.unknowns.owned] for each in functions]


def with_energy(sim):
    return [name for name in sim.energies() if name != "total"]


def field(problem, folder):
    """Each term's field, which for an energy must be the derivative of that energy."""
    sim, results = problem.simulation(), {}
    for name in ["exchange", *problem.terms]:
        places = problem.probes / sim.mesh.unit
        values = [sim.mesh.interpolate(each, places) for each in owned(sim, sim.field(name))]
        results[name] = problem.back(values)

    magnet, m = sim._magnet, np.vstack(owned(sim, sim.m))
    moments = magnet.moments * magnet.field_unit * sim.mesh.unit**3  # in A m²
    change = np.cross(m, np.cos(7e8 * magnet.positions().T + 1))
    names = [name for name in with_energy(sim) if name not in _NO_GRADIENTS]
    works = {
        name: -llg.MU0 * moments * np.nansum(np.vstack(owned(sim, sim.field(name))) * change, 1)
        for name in names
    }
    step, ends = 1e-4, []
    for sign in (1, -1):
        moved = magnet.split(m + sign * step * change)
        for view, values in zip(owned(sim, sim.m), moved, strict=True):
            view[:] = values
        ends.append(sim.energies())
    for name, work in works.items():
        expected, scale = sim.mesh.comm.allreduce(np.array([work.sum(), abs(work).sum()]))
        slope = (ends[0][name] - ends[1][name]) / (2 * step)
        assert abs(slope - expected) <= 1e-3 * scale, f"{name} is not its energy's derivative"
    return results


def energies(problem, folder):
    """The energies of the two sides. Those of all regions, and of all cells, must add up."""
    sim = problem.simulation()
    whole, sides = sim.energies(), [sim.energies(problem.side(letter)) for letter in "ab"]
    far = [sim.energies(name) for name in problem.named("far")]
    volumes = sim.mesh.cell_volumes * sim.mesh.unit**3
    for name in with_energy(sim):
        parts = [part[name] for part in sides + far]
        by_cell = sim.energy_density(name).x.array[: len(volumes)] * volumes
        total, scale = sim.mesh.comm.allreduce(np.array([by_cell.sum(), abs(by_cell).sum()]))
        for how, value in (("region", sum(parts)), ("cell", total)):
            assert abs(value - whole[name]) <= 1e-6 * scale, f"{name} does not add up by {how}"
    return {name: np.array([side[name] for side in sides]) / problem.copies for name in whole}


def measurements(problem, folder):
    sim = problem.simulation()
    outside = problem.placed.points([(4, -2.5, 8.4), (14.2, 3.3, -1.7)])
    return {
        "average": problem.back([sim.average(problem.side(letter)) for letter in "ab"]),
        "sample": problem.sample(sim),
        "snapshot": problem.sample(sim.snapshot()),
        "stray field": problem.back(sim.stray_field(np.vstack([outside, problem.probes[:3]]))),
    }


def texture(problem, folder):
    """The charge and the core of a skyrmion, along the body's own z axis."""
    skyrmion = physics.skyrmion(problem.body.height)
    if problem.writing.geometry.frame:  # a skyrmion about another axis is the same state, turned
        plain = type(problem)(problem.body, []).simulation(skyrmion).snapshot()
        skyrmion = problem.state(lambda x: plain.directions_at(x.T * NM).T)
    sim = problem.simulation(skyrmion)
    axis, regions = problem.axial((0, 0, 1)), problem.side("a") + problem.side("b")
    with warnings.catch_warnings(action="ignore"):  # on this coarse mesh there may be no core
        core = problem.placed.place(sim.core(regions, axis)[:, None])[:, 0]
        hopf = [1, sim.hopf_index()]  # a skyrmion has none; test_limits.py has a hopfion
    return {"charge": [1, sim.topological_charge(regions, axis)], "core": core[:2], "Hopf": hopf}


def images(problem, folder):
    """Along rays through some points of the body. An NV scan must also be the stray field."""
    sim, regions = problem.simulation(), problem.side("b")
    beam = problem.polar((0.41, 0.33, 0.85))
    x, y = llg.images.xmcd(sim, 0, 0, beam).axes @ problem.probes.T
    handedness = np.linalg.det(problem.placed.matrix)  # m · k changes its sign in a mirror
    xmcd = handedness * llg.images.xmcd(sim, x, y, beam, region=regions).values.diagonal()
    phase = llg.images.electron_phase(sim, x, y, beam).values.diagonal()
    if not sim.mesh.periodic[2]:
        (x, y, _), z = problem.probes[:3].T, sim.mesh.bounds[1, 2] * sim.mesh.unit + NM
        field = llg.MU0 * sim.stray_field([(a, b, z) for a in x for b in y]) @ beam
        scan = llg.images.nv(sim, x, y, z, beam).values.ravel()
        assert_close(scan, field / np.linalg.norm(beam), 5e-3, "NV")
    return {"xmcd": xmcd, "phase": phase - phase.mean()}


def resistance(problem, folder):
    sim, flow = problem.simulation(), physics.magnetoresistive_flow(problem)
    return {
        "change of the resistance": sim.resistance(flow) / flow.resistance - 1,
        "voltage": sim.voltage(flow, problem.probes, I=1e-3),
    }


def mesh_error(problem, folder):
    """The causes of the error may cancel, so it is compared with the sum of their sizes."""
    error = problem.simulation().mesh_error()
    return {"energy": np.array([error.energy, error._estimate.indicator]) / problem.copies}


def running(integrator):
    def run(problem, folder):
        sim = problem.simulation()
        before = problem.sample(sim)
        sim.run(sim.t + DURATION, integrator)
        return {"change of m": problem.sample(sim) - before}

    return run


def relax(problem, folder):
    sim = problem.simulation()
    sim.relax()
    return {"tilt from the easy axis": problem.sample(sim) - EASY}


def hysteresis(problem, folder):
    def on_b(sim):
        return problem.back(sim.average(problem.side("b")))

    table = problem.simulation().hysteresis(
        B=[0.5, -0.3], direction=problem.axial(SOFT), observe={"b": on_b}
    )
    return {"m of side b": [table["b_x"], table["b_y"]]}


def forc(problem, folder):
    along = problem.axial(SOFT)
    on_b = {"b": lambda sim: sim.average(problem.side("b")) @ along}
    return {"m of side b": problem.simulation().forc([0.4, 0, -0.4], along, observe=on_b)["b"]}


def modes(problem, folder):
    sim = problem.simulation()
    sim.relax()
    found = sim.modes(2)

    def drive(x):
        return np.outer(problem.axial(SOFT), is_near(problem.placed.place(x)))

    chi = found.susceptibility(found.frequencies[0] * np.array([0.5, 1]), drive)
    return {"frequencies": found.frequencies, "linewidth": found.linewidths[0], "chi": chi}


def response(problem, folder):
    """To a drive that turns, and whose phase varies along the body."""
    sim = problem.simulation()
    sim.relax()

    def drive(x):
        place = problem.placed.place(x)
        phase = np.exp(2j * np.pi * place[0] / LENGTH)
        return np.outer(problem.axial(SOFT + 0.5j * HARD), is_near(place) * phase)

    found = sim.response(40e9, B=drive)
    return {"δm": problem.sample(found), "power": found.power / problem.copies}


def bands(problem, folder):
    sim, periods = problem.simulation(), problem.placed.periods
    sim.relax()
    edge = problem.polar(np.divide(np.pi / NM, periods, where=periods > 0, out=np.zeros(3)))
    edge = edge if edge.any() else np.array([1e8, 0, 0])
    return {"frequencies": sim.bands(2, [-0.3 * edge, edge], points=2).frequencies}


def barrier(problem, folder):
    """Side b reverses, and takes side a with it where m is continuous between them."""
    sim = problem.simulation()
    moving = problem.side("b") + problem.side("a") * ("continuous" in problem.body.traits)
    via, to = (
        problem.ordered(dict.fromkeys(moving, problem.axial(m))) for m in (SOFT + 0.1 * HARD, -EASY)
    )
    path = sim.barrier(to, via=[via], images=7)
    T = path.height / (20 * 1.380649e-23)  # so that an error in the height is not magnified
    with warnings.catch_warnings(action="ignore"):  # T may be far above any Curie point
        try:
            return {"height": path.height, "lifetime": path.lifetime(T, saddles=1)}
        except llg.InputError as error:
            # Three sublattices turn about every axis, so their wall may be too soft for a lifetime.
            # That is refused, and `check` then asks for the refusal in both writings.
            if len(sim.m if isinstance(sim.m, tuple) else ()) < 3 or "zero mode" not in str(error):
                raise
            return {"height": path.height}


def save(problem, folder):
    """A state comes back from a file, a snapshot and another simulation."""
    sim = problem.simulation()
    before = problem.sample(sim)
    sim.save(folder / "m.vtu")
    for source in (folder / "m.vtu", sim.snapshot(), sim.m):
        assert_close(problem.sample(problem.simulation(source)), before, 1e-4, f"m={source!r}")
    return {"m": before}


def resume(problem, folder):
    """A run that is stopped halfway and resumed is the unbroken one."""

    def run(name, duration):
        sim = problem.simulation()
        before = problem.sample(sim)
        output = llg.Output(folder / name, fields_every=DURATION / 2, resume=True)
        sim.run(sim.t + duration, llg.PC2(STEP), output)
        return problem.sample(sim) - before, problem.sample(sim)

    run("broken", DURATION / 2)
    gc.collect()  # which releases the folder
    (resumed, last), (unbroken, _) = run("broken", DURATION), run("unbroken", DURATION)
    assert_close(resumed, unbroken, 1e-5, "resumed")
    assert_close(problem.sample(problem.simulation(folder / "broken")), last, 1e-4, "m=folder")
    return {"change of m": resumed}


# On a separated border the start state is read 1e-5 of a cell away, towards any one of the cells.
EXACT = 1e-5
SOLVED = 2e-5  # a few iterative solves in a row
ADAPTIVE = 5e-3  # two adaptive runs take other steps, each with its own error
_FIXED = ("fixed step",)

CALLS = {
    "field": Call(field, EXACT),
    "energies": Call(energies, EXACT),
    "measurements": Call(measurements, 1e-3),  # the stray field is summed by a tree code
    "texture": Call(texture, 1e-4),
    "resistance": Call(resistance, 1e-4, ("CurrentFlow",)),
    "mesh_error": Call(mesh_error, 1e-3),
    "images": Call(images, 1e-2),  # a far body adds a little to the phase
    "run": Call(running(None), 2e-2),  # with noise, its steps barely resolve the stiffest waves
    # On these small meshes "run" has its implicit steps, so this entry has its explicit ones.
    "DampedMidpoint": Call(running(OnlySubsteps(1e-4)), ADAPTIVE),
    "AdaptivePC2": Call(running(llg.AdaptivePC2(1e-6)), ADAPTIVE),
    "PC1": Call(running(llg.PC1(STEP)), SOLVED, _FIXED),
    "PC2": Call(running(llg.PC2(STEP)), SOLVED, _FIXED),
    "Midpoint": Call(running(llg.Midpoint(STEP)), SOLVED, _FIXED),
    "relax": Call(relax, SOLVED),
    "hysteresis": Call(hysteresis, SOLVED),
    "forc": Call(forc, SOLVED),
    "modes": Call(modes, 1e-4),
    "response": Call(response, 2e-4),
    "bands": Call(bands, 1e-4),
    "barrier": Call(barrier, 1e-3),
    "save": Call(save, EXACT),
    "resume": Call(resume, SOLVED, _FIXED),
}
