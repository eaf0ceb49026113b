"""The terms and materials that problems are drawn from. A new term joins by an entry in TERMS.

Each parameter has a value on side a of the body and another on side b. The first parameter of a
term is its strength. Strengths are about 0.1 T as a field, which is too weak to undo the two
minima that BACKGROUND makes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import ufl
from invariants.bodies import LENGTH, NM, WIDTH

import llg_fenicsx as llg


class Value(NamedTuple):
    a: object
    b: object
    # How it changes with the frame: not at all, as a "polar" or an "axial" vector, or as a
    # "pseudoscalar", whose sign a mirror flips.
    kind: str = "scalar"
    may_vary_in_time: bool = True


@dataclass(frozen=True)
class Entry:
    """
    Attributes:
        kind: The class of the term.
        values: Its parameters that may vary.
        more: Gives its other arguments, from the `Problem`.
        density: Its density as a user would write it, which must not use the library's.
        traits: As for a body. The name of the class is a trait too.
        tolerance: The relative difference that two writings may have because of this term.
    """

    kind: Callable
    values: dict[str, Value] = field(default_factory=dict)
    more: Callable = lambda problem: {}
    density: Callable | None = None
    traits: tuple[str, ...] = ()
    tolerance: float = 0.0


def unit(*vector):
    return np.array(vector) / np.linalg.norm(vector)


EASY, HARD = unit(0.1, 0.05, 1), unit(0, 1, -0.05)
SOFT = np.cross(HARD, EASY)
AXIS = Value(unit(1, 2, 2), unit(-2, 1, 3), "polar")
POLARISER = Value(unit(1, -1, 2), unit(0, 3, -1), "axial")
THICKNESS = Value(2e-9, 1e-9)

MATERIAL = {
    "Ms": Value(8e5, 1.1e6, may_vary_in_time=False),
    "A": Value(4e-11, 5e-11, may_vary_in_time=False),
    "alpha": Value(0.3, 0.1),
    "gamma": Value(2.211e5, 2e5, may_vary_in_time=False),
}
COUPLING = {
    "J": Value(1.2e7, 8e6),
    "A12": Value(-2e-11, 1e-11, may_vary_in_time=False),
    "d": Value((6e4, -4e4, 3e4), (-2e4, 5e4, 4e4), "axial"),
}


@dataclass(frozen=True)
class Order:
    """The magnetic order of a problem. MATERIAL and COUPLING have its parameters.

    Attributes:
        signs: For each sublattice, whether it starts along the easy axis or against it.
        sides: The sides that have these sublattices. The other is a ferromagnet.
        sublattice: The one on which the drawn terms act, if not on each.
    """

    signs: tuple[int, ...]
    sides: str = "ab"
    sublattice: int | None = None
    traits: tuple[str, ...] = ("Sublattices",)


FERROMAGNET = Order((1,), traits=())
ORDERS = {
    "ferrimagnet": Order((1, -1)),
    "ferromagnet beside sublattices": Order((1, -1), sides="b"),
    # With J < 0 they are parallel. At 120°, BACKGROUND would leave them several minima.
    "three sublattices": Order((1, 1, 1), sublattice=2),
}
SHARES = 1, 0.8, 0.6  # of each of MATERIAL's values that the sublattices have
BACKGROUND = {"easy": (1.6e6, EASY), "hard": (-5e5, HARD)}  # uniaxial anisotropies


def uniaxial(m, grad_m, x, K, axis, K2):
    across = ufl.cross(m, axis)
    square = ufl.dot(across, across) + 1 - ufl.dot(m, m)
    return square * (K + K2 * square)


def cubic(m, grad_m, x, K1, K2, axes):
    a, b = ufl.dot(axes[0, :], m), ufl.dot(axes[1, :], m)
    c = ufl.dot(ufl.cross(axes[0, :], axes[1, :]), m)
    return K1 * ((a * b) ** 2 + (b * c) ** 2 + (c * a) ** 2) + K2 * (a * b * c) ** 2


def on_surface(m, n, x, Ks):
    return Ks - Ks * ufl.dot(m, n) ** 2


def bulk_dmi(m, grad_m, x, D):
    return D * ufl.dot(m, ufl.curl(m))


def interfacial_dmi(m, grad_m, x, D, axis):
    along = ufl.dot(m, axis)
    return D * (along * ufl.div(m) - ufl.dot(m, ufl.dot(axis, ufl.grad(m))))


def own_energy(m, grad_m, x, C, axis):
    """It is not quadratic in m, and has gradients, so it takes the most general way."""
    return C * ufl.dot(m, axis) ** 3 * ufl.tr(grad_m)


def own_surface_energy(m, n, x, J, bias):
    return -J * ufl.dot(m, bias) * ufl.dot(m, n) ** 2


@dataclass(frozen=True, eq=False)
class OwnTerm(llg.Term):
    """An easy plane, written as the manual's recipe for a term is."""

    normal: tuple
    name: str = "own"
    sublattice: int | None = None

    def discretise(self, magnet):
        normal, strength = np.array(self.normal), 1e5 / magnet.field_unit

        class Flatten(llg.Contribution):
            def field(self, m, t, out):
                out[:] = -strength * np.outer(m @ normal, normal)

        return Flatten(magnet)


def end_contacts(problem):
    middle = LENGTH / 2
    reach = (0.29 if "curved" in problem.body.traits else 0.49) * LENGTH
    return (
        lambda x: problem.placed.place(x)[0] < middle - reach,
        lambda x: problem.placed.place(x)[0] > middle + reach,
    )


def flow(problem):
    """From end to end, through layers that conduct unequally."""
    conductivity = problem.by_side(2e6, 6e6) | dict.fromkeys(problem.named("s"), 1e6)
    return llg.CurrentFlow(problem.mesh, conductivity, end_contacts(problem))


def magnetoresistive_flow(problem):
    """A spacer is a barrier here. In a stack, each layer has one of the contacts."""
    contacts = first, second = end_contacts(problem)
    if np.isfinite(top := problem.body.top_of_a):
        contacts = (
            lambda x: first(x) & (problem.placed.place(x)[2] < top + 0.1),
            lambda x: second(x) & (problem.placed.place(x)[2] > top + 0.1),
        )
    amr = problem.parameter("CurrentFlow.amr", Value(0.4, -0.2), is_strength=True)
    junctions = dict.fromkeys(problem.named("s"), (1e-15, 4e-15))
    conductivity = problem.by_side(2e6, 6e6)
    return llg.CurrentFlow(problem.mesh, conductivity, contacts, amr=amr, junctions=junctions)


def interlayer_sides(problem):
    if "random grains" in problem.body.traits:  # all borders are coupled, and have no first side
        return {"D": 0}
    return {"between": (problem.side("a"), problem.side("b"))}


def in_back_half(problem):
    return lambda x: problem.placed.place(x)[1] > 4.6


STRAY = 5e-4  # the boundary operator is compressed to about 1e-4, and its tree depends on the frame
ENDS = 2e-2  # the end faces of an endless body are divided into patches that depend on the frame
TREE_CODE = 1e-3  # the accuracy of the sum for an Oersted field
SPIN_ORBIT = {
    "p": POLARISER,
    "thickness": THICKNESS,
    "damping_like": Value(0.3, -0.2),
    "field_like": Value(0.1, 0.25),
}
TRANSFER = {
    "thickness": THICKNESS,
    "P": Value(0.6, 0.4),
    "Lambda": Value(2.0, 1.3),
    "eps_prime": Value(0.1, -0.05),
}
DRIFT = {"P": Value(0.6, 0.4), "xi": Value(0.2, 0.5)}

TERMS = {
    "StrayField": Entry(llg.StrayField, tolerance=STRAY),
    "fredkin-koehler": Entry(
        llg.StrayField, more=lambda problem: {"method": "fredkin-koehler"}, tolerance=STRAY
    ),
    "fft": Entry(llg.StrayField, more=lambda problem: {"method": "fft"}, tolerance=STRAY),
    "endless": Entry(
        llg.StrayField, more=lambda problem: {"endless": problem.polar((1, 0, 0))}, tolerance=ENDS
    ),
    # These bodies are too short for a wall, so it rests. test_limits.py has one that moves.
    "MovingFrame": Entry(
        llg.MovingFrame, more=lambda problem: {"direction": problem.polar((1, 0, 0))}
    ),
    "Zeeman": Entry(llg.Zeeman, {"B": Value((0.1, -0.05, 0.08), (-0.06, 0.1, 0.02), "axial")}),
    "UniaxialAnisotropy": Entry(
        llg.UniaxialAnisotropy,
        {"K": Value(8e4, -5e4), "axis": AXIS, "K2": Value(-3e4, 4e4)},
        density=uniaxial,
    ),
    "CubicAnisotropy": Entry(
        llg.CubicAnisotropy,
        {
            "K1": Value(9e4, -6e4),
            "K2": Value(2e5, 1e5),
            "axes": Value(
                [unit(1, 2, 2), unit(2, 1, -2)], [unit(1, 1, 0), unit(1, -1, 1)], "polar"
            ),
        },
        density=cubic,
    ),
    "SurfaceAnisotropy": Entry(
        llg.SurfaceAnisotropy, {"Ks": Value(8e-5, -5e-5)}, density=on_surface, traits=("surface",)
    ),
    "SurfaceAnisotropy with an axis": Entry(
        llg.SurfaceAnisotropy, {"Ks": Value(5e-5, 3e-5), "axis": AXIS}, traits=("surface",)
    ),
    "BulkDMI": Entry(
        llg.BulkDMI,
        {"D": Value(2e-3, -1e-3, "pseudoscalar")},
        density=bulk_dmi,
        traits=("at centres", "twists"),
    ),
    "InterfacialDMI": Entry(
        llg.InterfacialDMI,
        {"D": Value(2e-3, 1e-3), "axis": AXIS},
        density=interfacial_dmi,
        traits=("at centres", "twists"),
    ),
    "Energy": Entry(
        llg.Energy,
        {"C": Value(1e-3, 2e-3), "axis": AXIS},
        lambda _: {"density": own_energy},
        traits=("twists",),
    ),
    "SurfaceEnergy": Entry(
        llg.SurfaceEnergy,
        {"J": Value(1e-4, -6e-5), "bias": POLARISER},
        lambda problem: {"density": own_surface_energy, "where": in_back_half(problem)},
        traits=("surface",),
    ),
    "Term": Entry(OwnTerm, more=lambda problem: {"normal": tuple(problem.polar(AXIS.a))}),
    "Interlayer": Entry(
        llg.Interlayer,
        {
            "J1": Value(-1e-4, -2e-4),
            "J2": Value(4e-5, 2e-5),
            "D": Value((4e-5, -3e-5, 2e-5), (-1e-5, -5e-5, 4e-5), "axial"),
        },
        interlayer_sides,
    ),
    "Frozen": Entry(llg.Frozen, more=lambda problem: {"region": problem.side("a")}),
    "Oersted": Entry(
        llg.Oersted,
        more=lambda problem: {"flow": flow(problem), "I": problem.current(2e-3)},
        traits=("CurrentFlow",),
        tolerance=TREE_CODE,
    ),
    "ZhangLi": Entry(
        llg.ZhangLi, {"J": Value((4e12, 1e12, 2e12), (1e12, -3e12, 1e12), "polar"), **DRIFT}
    ),
    "ZhangLi of a flow": Entry(
        llg.ZhangLi,
        DRIFT,
        lambda problem: {"J": flow(problem).density(problem.current(2e-4))},
        traits=("CurrentFlow",),
    ),
    "Slonczewski": Entry(llg.Slonczewski, {"J": Value(1e12, -6e11), "p": POLARISER, **TRANSFER}),
    "Slonczewski of a layer": Entry(
        llg.Slonczewski,
        {"J": Value(1e12, 7e11), **TRANSFER},
        lambda problem: {"p": problem.side("a")[0]},
    ),
    "SpinOrbitTorque": Entry(llg.SpinOrbitTorque, {"J": Value(2e12, 1e12), **SPIN_ORBIT}),
    "SpinOrbitTorque of a flow": Entry(
        llg.SpinOrbitTorque,
        SPIN_ORBIT,
        lambda problem: {"J": flow(problem).density(problem.current(1e-4))},
        traits=("CurrentFlow",),
    ),
    "Thermal": Entry(llg.Thermal, {"T": Value(3.0, 1.0)}, lambda _: {"seed": 5}),
}

# How the parameters vary. A "stepped" one differs between the sides; the others are as on side a,
# but for a factor in the strength of each term that is "graded" in space or "pulsed" in time.
PROFILES = "uniform", "stepped", "graded", "pulsed"
PULSE_TIME = 1e-13


def start(height, tilt):
    """A smooth state near the easy axis, which has the periods of any of the bodies."""

    def m(x):
        u, v, w = 2 * np.pi * x / np.array([[LENGTH], [WIDTH], [height]])
        mx = 0.3 + 0.1 * np.sin(u + 0.4) + 0.05 * np.cos(v + 1) + 0.02 * np.sin(w + 2)
        my = tilt - 0.2 + 0.1 * np.cos(u) + 0.04 * np.sin(v)
        return np.array([mx, my, np.ones_like(u)])

    return m


def skyrmion(height):
    """It reaches across the faces of a periodic cell."""
    return llg.skyrmion(np.array([4.6, 3.9, height / 2]) * NM, radius=2.6 * NM, helicity=0.5)
