"""Time steps with sublattices: closed forms, and the work that a strong J costs."""

import math

import numpy as np
import pytest
import ufl
from pytest import approx

import llg_fenicsx as llg
from llg_fenicsx.integrators import nodal
from llg_fenicsx.integrators.control.drives import diffusion_weights
from llg_fenicsx.integrators.control.noisy_steps import stable_step
from llg_fenicsx.integrators.damped_midpoint import OnlySubsteps
from llg_fenicsx.integrators.predictor import sublattices
from llg_fenicsx.integrators.predictor.choice import preconditioner_for
from llg_fenicsx.integrators.substeps import Substeps
from llg_fenicsx.model.constraints import along, normalised, tangential

Y, Z = (0, 1, 0), (0, 0, 1)
EASY_Z, DMI = llg.UniaxialAnisotropy(1e5, Z), llg.InterfacialDMI(5e-4)
HALF = llg.Material(Ms=4e5, A=1e-11, alpha=0.1)
OTHER = llg.Material(Ms=3e5, A=0.6e-11, alpha=0.2, gamma=2e5)


def antiferromagnet(alpha=0.02, J=2e7):
    return llg.Sublattices([llg.Material(4e5, 1e-11, alpha)] * 2, J=J, A12=-5e-12)


def torque(j, p=Y):
    return llg.SpinOrbitTorque(j, p, thickness=2e-9, damping_like=0.1)


def twisted(k):
    return lambda x: (np.cos(k * x[0] + 1), np.sin(k * x[1] + 2), 1 + np.sin(k * x[2]))


@pytest.fixture(scope="module")
def cell():
    return llg.box((8, 8, 8), h=8, unit=1e-9, structured=True)


@pytest.fixture(scope="module")
def bilayer():
    mesh = llg.box((6, 4, 4), h=2, unit=1e-9, structured=True)
    return mesh.with_regions({"af": lambda x: x[2] < 2e-9, "fm": lambda x: x[2] >= 2e-9})


def wall_in_bar(material, terms, length, start):
    bar = llg.box((length, 1, 1), h=1, unit=1e-9, structured=True, periodic=(None, 1, None))
    wall = llg.domain_wall((start * 1e-9, 0, 0), width=11.18e-9, within=(-1, 0, 0))
    return llg.Simulation(bar, material, terms, m=wall)


def speed_of_wall(sim, length, until):
    """The mean speed from now on, and the steps that it took."""
    start, before = sim.t, sim.neel()[2]
    steps = sum(1 for _ in sim.steps(until))
    return (sim.neel()[2] - before) * length * 1e-9 / 2 / (until - start), steps


def precession(sim, until, integrator=None, axes=(0, 1)):
    """The frequency of the Néel vector's circle in a plane, and its half-width, in GHz."""
    times, neel = zip(*((sim.t, sim.neel()) for _ in sim.steps(until, integrator)), strict=True)
    z = np.array(neel)[:, axes] @ (1, 1j)
    slope = np.polyfit(times, np.log(abs(z)) + 1j * np.unwrap(np.angle(z)), 1)[0] / (2e9 * math.pi)
    return abs(slope.imag), -slope.real


def in_lower_mode(cell, alpha):
    """At 2 T, with B_E = 50 T and B_A = 0.5 T."""
    ratio = 50 / (50.5 + math.sqrt(0.5 * 100.5))
    start = llg.by_sublattice((1e-3 * ratio, 0, 1), (-1e-3, 0, -1))
    return llg.Simulation(cell, antiferromagnet(alpha), [EASY_Z, llg.Zeeman(B=(0, 0, 2))], start)


def test_the_resonance_and_its_width_to_the_tolerance_at_zero_net_moment(cell):
    frequency, width = precession(in_lower_mode(cell, 1e-3), 27e-12)
    assert frequency == approx(142.50, rel=1e-3)
    assert width == approx(1.0151, rel=1e-2)


@pytest.mark.parametrize(
    "scheme", [llg.PC2(1e-13), llg.Midpoint(1e-13), llg.AdaptivePC2(), llg.PC1(1e-13, imex=False)]
)
def test_each_scheme_finds_the_resonance_with_steps_too_long_for_an_explicit_j(cell, scheme):
    """γ 2 B_E dt is 1.8."""
    assert precession(in_lower_mode(cell, 1e-3), 2e-12, scheme)[0] == approx(142.50, rel=1e-2)


def biquadratic(m, grad_m, x):
    return 3e6 * ufl.dot(m[0], m[1]) ** 2


def altermagnet(m, grad_m, x):
    along_x, along_y = (grad_m[0][:, 0], grad_m[1][:, 1])
    return 2e-12 * (ufl.dot(along_x, along_x) + ufl.dot(along_y, along_y)) + 4e6 * m[0][0] * m[1][2]


CASES = {
    "two": ({"J": 2e9, "A12": -5e-12, "d": (1e6, 2e6, 0)}, 2, [DMI]),
    "parallel": ({"J": -2e8}, 2, [llg.Frozen("fm")]),
    "three": ({"J": lambda x, t: 2e8 * (1 + x[0] / 6e-9), "A12": -2e-12}, 3, []),
    "joint": ({"J": 0}, 2, [llg.Energy(biquadratic, "biquadratic", sublattice="all")]),
    "joint matrix": ({"J": 0}, 2, [llg.Energy(altermagnet, "altermagnet", sublattice="all")]),
}


@pytest.mark.parametrize("is_complete", [True, False], ids=["LU", "ILU"])
@pytest.mark.parametrize("case", CASES)
def test_the_preconditioner_inverts_the_step_of_any_state(bilayer, case, is_complete, monkeypatch):
    """Against the model's derivative. The second state may meet the factors of the first."""
    coupling, count, terms = CASES[case]
    material = {"af": llg.Sublattices([HALF, OTHER, HALF][:count], **coupling), "fm": HALF}
    start = llg.by_sublattice(*map(twisted, (1e8, -2e8, 3e8)[:count]))
    state = llg.Simulation(bilayer, material, [EASY_Z, *terms], m=start)._state
    model, magnet, tau = state.model, state.magnet, 0.2
    if count == 3:  # on several ranks, this case takes MUMPS
        monkeypatch.setattr(sublattices, "_MOST_FOR_EACH_RANK", 0)
    incomplete, complete = sublattices._both_factors(model)
    complete.work_of_solve, complete.work_of_factorising = 1, 1e3
    both = incomplete, complete if is_complete else None
    monkeypatch.setattr(sublattices, "_both_factors", lambda _: both)
    inverse = preconditioner_for(model, 1e-8)
    for m in (state.m, normalised(state.m + 0.1 * magnet.random_vectors(1))):
        h, change, rate, found = (magnet.zeros() for _ in range(4))
        x = model.constraints.where_free(tangential(m, magnet.random_vectors()))
        model.local_field(m, 0.0, h)
        model.derivative(m, 0.0, x, change)
        nodal.rates(m, change - along(m, h) * x, magnet.alpha, model.constraints.gamma, rate)
        inverse.update_for_all_terms(m, (h, magnet.zeros()), 0.0, tau, None)
        inverse.solve(x - tau * rate, found)
        assert magnet.largest_length(found - x) < 1e-5


@pytest.mark.parametrize("terms", [[], [DMI]], ids=["plain", "DMI"])
@pytest.mark.parametrize(
    "A12",
    [-3e-12, {"af": -3e-12, "fm": 1e-12}, lambda x: -1e-12 * (1 + x[0] / 3e-9)],
    ids=["uniform", "by region", "graded"],
)
def test_the_implicit_field_is_the_sum_of_its_terms(bilayer, terms, A12):
    material = llg.Sublattices([HALF, OTHER], J=2e7, A12=A12, d=(1e6, -2e6, 3e6))
    state = llg.Simulation(bilayer, material, terms)._state
    model, m, parts = state.model, state.magnet.random_directions(), state.magnet.zeros()
    assert model.implicit._coupled
    model.implicit.field(m, 0.0, fused := state.magnet.zeros())
    model.add_fields([part for _, part in model.parts], m, 0.0, parts)
    assert fused == approx(parts, abs=1e-10)


def test_a_slow_wall_takes_no_more_steps_when_j_is_a_hundred_times_larger():
    """Its speed is π γ b Δ / 2α. An explicit scheme would take 5,000 steps, and then 50,000."""
    counts = []
    for J in (2e7, 2e9):
        sim = wall_in_bar(antiferromagnet(0.1, J), [EASY_Z, DMI, torque(5e10)], 260, 135)
        sim.run(50e-12, llg.DampedMidpoint(0.05))
        speed, steps = speed_of_wall(sim, 260, 250e-12)
        assert speed == approx(-63.56, rel=1e-2)
        counts.append(steps)
    assert counts[0] < 150 and counts[1] < 2 * counts[0]


def slowly(t):
    """From 0 to 1 within 250 ps."""
    return math.sin(2e9 * math.pi * t) ** 2


@pytest.mark.parametrize(
    ("drive", "J", "second"),
    [("field", 2e8, HALF), ("J", 3e9, HALF), ("torque", 3e9, OTHER)]
    + [
        pytest.param(drive, 2e7, second, marks=pytest.mark.slow)
        for drive in ("field", "J", "torque")
        for second in (HALF, OTHER)
    ],
)
def test_a_slow_drive_takes_no_more_steps_than_twice_a_ferromagnets(cell, drive, J, second):
    """B across the axis cants each sublattice by B / (2 B_E + B_A), where B_A is 0.5 T."""
    term = {
        "field": llg.Zeeman(B=lambda t: (0.1 * slowly(t), 0, 0)),
        "torque": torque(lambda t: 1e12 * slowly(t)),
        "J": llg.Zeeman(B=(0.1, 0, 0)),
    }[drive]
    coupling = (lambda t: J * (1 + slowly(t)) / 2) if drive == "J" else J
    sim = llg.Simulation(cell, llg.Sublattices([HALF, second], J=coupling), [EASY_Z, term], m=Z)
    if drive == "J":
        sim.relax()
    ferromagnet = llg.Simulation(cell, HALF, [EASY_Z, term], m=Z)
    steps, usual = (sum(1 for _ in each.steps(250e-12)) for each in (sim, ferromagnet))
    assert steps < 2 * usual
    if second is HALF and drive != "torque":
        assert sim.average()[0] == approx(0.1 / (2 * J / 4e5 + 0.5), rel=1e-3, abs=0)


@pytest.mark.parametrize("is_pulse", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_weak_fast_field_on_a_slow_one_excites_the_resonance(cell, is_pulse):
    """It is 10⁻⁴ of the slow field. The Néel vector turns about B by θ″ + 2 Γ θ′ + ω₀² θ = γ B′."""
    alpha, gamma, weak = 0.01, HALF.gamma / llg.MU0, 1e-5
    width, resonance = alpha * gamma * 500.5, gamma * math.sqrt(0.5 * 1000.5)

    def fast(t):
        envelope = math.exp(-(((t - 100e-12) / (1e-13 if is_pulse else 1e-12)) ** 2))
        return weak * envelope * (1 if is_pulse else math.cos(resonance * (t - 100e-12)))

    def turned(B):
        sim = llg.Simulation(cell, antiferromagnet(alpha, 2e8), [EASY_Z, llg.Zeeman(B=B)], m=Z)
        sim.run(101e-12)
        return sim.neel()[1]

    both = turned(lambda t: (0.1 * slowly(t) + fast(t), 0, 0))
    slow = turned(lambda t: (0.1 * slowly(t), 0, 0))
    root = complex(-width, math.sqrt((1 + alpha**2) * resonance**2 - width**2)) / (1 + alpha**2)
    times = np.linspace(95e-12, 101e-12, 6001)
    greens = (root * np.exp(root * (101e-12 - times))).imag / root.imag
    expected = gamma * np.trapezoid(greens * [fast(t) for t in times], times)
    assert abs(both - slow) == approx(abs(expected), rel=1e-2, abs=0)


@pytest.mark.slow
def test_a_slow_wall_in_a_film_returns_from_explicit_to_implicit_steps():
    """Explicit steps would be 0.44 ps long."""
    film = llg.Mesh.from_layers(llg.shapes.Rectangle((200, 60)), 2, h=2, unit=1e-9)
    wall = llg.domain_wall(width=11.18e-9, within=(-1, 0, 0))
    sim = llg.Simulation(film, antiferromagnet(0.1), [EASY_Z, DMI, torque(1e10)], m=wall)
    sim.run(150e-12)
    assert sum(1 for _ in sim.steps(300e-12)) < 40


def test_substeps_split_off_the_stray_field_of_the_net_moment(cell):
    """Of uniform sublattices nothing is left to extrapolate. Substeps stay within J's limit."""
    start = llg.by_sublattice((1, 0, 0.2), (-1, 0.1, 0))
    material = llg.Sublattices([HALF, OTHER], J=2e8)
    explicit, implicit = (llg.Simulation(cell, material, [llg.StrayField()], start) for _ in "ab")
    explicit.energies()  # sets up the stray field
    state = explicit._state
    stepper = OnlySubsteps().stepper(state.field)
    stepper.attempt(0.0, 1e-4)
    assert state.magnet.largest_length(stepper.histories["rest"].values[-1]) < 1e-3
    fastest = 2e8 * (HALF.gamma / 4e5 + OTHER.gamma / 3e5) / llg.MU0
    assert 2 < Substeps.stable_length(state.model) * state.magnet.time_unit * fastest < 2.8
    explicit.run(2e-14, OnlySubsteps())
    implicit.run(2e-14, llg.PC2(2e-16))
    assert explicit.neel() == approx(implicit.neel(), abs=1e-4)


def test_a_short_pulse_of_j_is_not_missed(cell):
    """Without damping, m₁ + m₂ stays, and both turn about it by γ |m₁ + m₂| ∫ J dt / (µ0 M)."""
    half = llg.Material(4e5, 1e-11, 0)
    material = llg.Sublattices([half, half], J=lambda t: 2e6 * math.exp(-((t / 2e-13 - 20) ** 2)))
    sim = llg.Simulation(cell, material, m=llg.by_sublattice((0.6, 0, 0.8), (-0.6, 0, 0.8)))
    sim.run(10e-12)
    angle = half.gamma * 1.6 * 2e6 * 2e-13 * math.sqrt(math.pi) / (llg.MU0 * 4e5)
    assert sim.neel() == approx([0.6 * math.cos(angle), -0.6 * math.sin(angle), 0], abs=1e-3)


def test_the_step_with_noise_is_that_of_an_implicit_j_and_ignores_absent_sublattices(bilayer):
    pair, noise = llg.Sublattices([llg.Material(4e5, 0, 0.1)] * 2, J=2e7), llg.Thermal(1, seed=1)
    state = llg.Simulation(bilayer, pair, [noise])._state
    assert stable_step(state.field, 0.0) == 5e-14  # 1.5 / (γ 2 B_E) is 85 fs

    state = llg.Simulation(bilayer, {"af": pair, "fm": HALF}, [noise])._state
    lightest = diffusion_weights(state.model)[state.magnet.rows_of(None)].min(initial=1)
    assert bilayer.comm.allreduce(lightest, op=min) < 0.5  # a corner


def test_the_assembled_backend_is_refused_by_name(cell):
    with pytest.raises(llg.InputError, match='backend="assembled" does not work with Sublattices'):
        llg.Simulation(cell, antiferromagnet()).run(1e-13, llg.PC2(1e-13, backend="assembled"))


def test_a_current_turns_the_neel_vector_at_the_rate_of_the_closed_form(cell):
    sim = llg.Simulation(cell, antiferromagnet(), [torque(2e12)], m=Z)
    sim.run(20e-12, llg.DampedMidpoint(1e-3))
    assert precession(sim, 23e-12, axes=(2, 0))[0] == approx(115.20, rel=2e-3)
    assert sim.average()[1] == approx(0.041138, rel=2e-3)


@pytest.mark.slow
def test_the_thresholds_and_the_tilt_of_the_oscillator(cell):
    for factor in (0.995, 1.005):
        sim = llg.Simulation(
            cell, antiferromagnet(), [EASY_Z, torque(factor * 3.4463e12, Z)], m=(1e-3, 0, 1)
        )
        sim.run(30e-12)
        assert (precession(sim, 60e-12)[1] < 0) == (factor > 1)
        ramp = torque(lambda t, factor=factor: factor * 6.0771e12 * min(t / 1e-9, 1))
        sim = llg.Simulation(cell, antiferromagnet(), [EASY_Z, ramp], m=Z)
        assert any(sim.neel()[2] < 0 for _ in sim.steps(2e-9)) == (factor > 1)
    sim = llg.Simulation(cell, antiferromagnet(), [EASY_Z, torque(4e12)], m=Z)
    sim.run(100e-12)
    assert sim.average(sublattice=0)[0] == approx(-0.35154, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("j", "speed", "rel"), [(2e11, -1266.1, 5e-3), (1.5e12, -7907, 1e-2)])
def test_the_speed_of_a_wall_towards_that_of_magnons(j, speed, rel):
    sim = wall_in_bar(antiferromagnet(), [EASY_Z, DMI, torque(j)], 600, 500)
    sim.run(28e-12)
    assert speed_of_wall(sim, 600, 32e-12)[0] == approx(speed, rel=rel)


@pytest.mark.slow
def test_the_noise_gives_boltzmanns_distribution_for_unequal_sublattices():
    mesh = llg.box((8, 8, 8), h=1, unit=1e-9, structured=True, periodic=(8, 8, 8))
    halves = [llg.Material(5e5, 0, 0.1), llg.Material(4e5, 0, 0.25, gamma=2e5)]
    sim = llg.Simulation(mesh, llg.Sublattices(halves, J=2e7), [llg.Thermal(300, seed=2)], m=Z)
    sim.run(2e-12)
    energies = [sim.energies()["sublattices"] for _ in sim.steps(22e-12)]
    means = [each.mean() / (2e7 * mesh.volume) for each in np.array_split(energies, 20)]
    assert np.mean(means) == approx(-0.79303, abs=3 * np.std(means, ddof=1) / math.sqrt(20))
