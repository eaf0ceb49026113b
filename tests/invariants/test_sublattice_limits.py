"""Sublattices against ferromagnets: separate ones, and thin layers that are strongly coupled."""

import numpy as np
import pytest
from invariants import draws
from invariants.bodies import BODIES, NM, OUTLINE
from invariants.calls import DURATION, STEP, assert_close
from invariants.physics import BACKGROUND, EASY, SHARES, SOFT, TERMS, start
from invariants.problem import Problem

import llg_fenicsx as llg

# These join the sublattices even without J: by the net moment, by a polariser that all share, or
# because the second has other noise than a ferromagnet.
_JOINING = llg.StrayField, llg.Thermal
SEPARATE = [name for name, entry in TERMS.items() if entry.kind not in _JOINING]
SEPARATE.remove("Slonczewski of a layer")


@pytest.mark.parametrize("body", ["stack", "separated then regions", "periodic bulk"])
def test_without_a_coupling_sublattices_are_separate_ferromagnets(body):
    terms = [name for name in SEPARATE if draws.is_possible([("body", body), ("term", name)])]
    terms = [name for name in terms if name not in ("Frozen", "MovingFrame")]
    problem = Problem(BODIES[body], terms, "stepped")
    states = [problem.state(start(problem.body.height, tilt)) for tilt in (0.0, 0.9)]
    materials = [problem._material(share) for share in SHARES[:2]]

    def after_a_run(material, m):
        by_region = problem.by_side(material, material) | dict.fromkeys(problem.named("s"))
        sim = llg.Simulation(problem.mesh, by_region, map(problem.term, terms), m)
        sim.run(DURATION / 4, llg.PC2(STEP, rtol=1e-10))
        return sim

    both = after_a_run(llg.Sublattices(materials, J=0), llg.by_sublattice(*states))
    alone = list(map(after_a_run, materials, states))
    for number, sim in enumerate(alone):
        found = both.sample(problem.probes, sublattice=number)
        assert_close(found, sim.sample(problem.probes), 1e-8, f"sublattice {number}")
    for name in alone[0].energies():
        assert_close(both.energies()[name], sum(sim.energies()[name] for sim in alone), 1e-7, name)


FIRST, SECOND = (llg.Material(Ms, 2e-11, 0.1, gamma) for Ms, gamma in ((8e5, 2.2e5), (6e5, 2e5)))
THICKNESS, J = 0.5, 2e7  # of each layer in nanometres, and in J/m³


def pair(*more):
    """Sublattices in one thin layer, and two such layers with J1 = −J × thickness between them."""
    terms = [llg.UniaxialAnisotropy(K / 4, axis, name=n) for n, (K, axis) in BACKGROUND.items()]
    terms += [llg.InterfacialDMI(2e-3), llg.Zeeman(B=(0.3, 0, 0.2)), *more]
    one = llg.Mesh.from_layers(OUTLINE, THICKNESS, 3, NM)
    two = llg.Mesh.from_layers(OUTLINE, {"a": THICKNESS, "b": THICKNESS}, 3, NM).separated()
    coupling = llg.Interlayer(-J * THICKNESS * NM)
    return (
        llg.Simulation(one, llg.Sublattices([FIRST, SECOND], J), terms, EASY),
        llg.Simulation(two, {"a": FIRST, "b": SECOND}, [*terms, coupling], {"a": EASY, "b": -EASY}),
    )


def test_two_coupled_layers_move_as_sublattices_do():
    sublattices, layers = pair(llg.SpinOrbitTorque(1e13, (0, 1, 0), NM, 0.3))
    for sim in (sublattices, layers):
        sim.run(0.5e-12, llg.DampedMidpoint(1e-5))
    for number, (layer, sign) in enumerate((("a", 1), ("b", -1))):
        moved = sublattices.average(sublattice=number) - sign * EASY
        assert_close(moved, layers.average(layer) - sign * EASY, 2e-3, layer)


def test_two_coupled_layers_have_the_modes_and_the_lifetime_of_sublattices():
    found = []
    ways = (-EASY, [SOFT]), ({"a": -EASY, "b": EASY}, [{"a": SOFT, "b": -SOFT}])
    for sim, way in zip(pair(), ways, strict=True):
        sim.relax()
        modes, path = sim.modes(3), sim.barrier(*way, images=7)
        energy = sim.energies()["total"]
        found.append([energy, *modes.frequencies, *modes.linewidths, path.height])
        found[-1].append(path.lifetime(100, saddles=1))
    assert np.divide(*found) == pytest.approx(1, rel=1e-3)
