"""Gradients at the end of a run, against closed forms and central differences of `run`."""

import dataclasses
import os
import signal

import numpy as np
import pytest
import ufl
from helpers import halves, spin, warns, wavy
from pytest import approx

import llg_fenicsx as llg
from llg_fenicsx import Variable as V
from llg_fenicsx.model.sensitivity.objective import Objective
from llg_fenicsx.shapes import Rectangle
from llg_fenicsx.solvers.adjoint.runs import gradient as run_gradient

pytestmark = pytest.mark.filterwarnings("error:The gradient of this run")
MS, A, GAMMA = 8e5, 1.3e-11, 2.211e5
G = GAMMA / llg.MU0
Z, START = (0, 0, 1), wavy(12e-9)
SLIGHTLY_DAMPED = llg.Material(MS, A, 0.1)


def mx(m, grad_m, x):
    return m[0]


def mz(m, grad_m, x):
    return m[2]


def differences(sim, variable, direction, until, of=mx, integrator=None, before=None, **options):
    """The derivative along a direction, from two runs. Each starts as `before` makes it."""
    value, start, results = np.array(variable.value), sim._state.m.copy(), []
    for sign in (1, -1):
        variable.value = value + sign * direction
        before and before()
        sim.run(until, integrator)
        if of == "energy":
            results.append(sim.energies()["total"])
        else:
            results.append(Objective(sim._magnet, of, **options).value(sim._state.m))
        sim._state.set(start)
        sim.t = 0
    variable.value = value
    return (results[0] - results[1]) / 2


def check(sim, variables, until, of=mx, integrator=None, step=1e-2, rel=1e-2, **options):
    """Each variable is changed by a share `step` of itself, and by more in its later entries.

    A derivative may nearly cancel. So its error may also be 1e-4 of the largest change of a result.
    Without noise the two runs choose different steps, which blurs ⟨m⟩ by up to 1e-5 step.
    """
    _, gradients = sim.gradient(of, variables, until, integrator=integrator, **options)
    found, expected = [], []
    for variable, gradient in zip(variables, gradients, strict=True):
        value = np.array(variable.value)
        direction = step * abs(value).max() * np.linspace(0.3, 1, value.size).reshape(value.shape)
        found.append(np.vdot(gradient, direction))
        expected.append(differences(sim, variable, direction, until, of, integrator, **options))
    largest = max(map(abs, expected))
    floor = max(1e-4, 1e-5 * step / largest * (of != "energy" and not sim._state.model.noise))
    assert np.divide(found, largest) == approx(np.divide(expected, largest), rel=rel, abs=floor)


def material(mesh=None):
    """With a mesh, Ms has a value for each cell."""
    variables = [V.per_cell(mesh, MS) if mesh else V(MS), V(A), V(0.1), V(GAMMA)]
    return llg.Material(*variables), variables


def test_a_spin_in_a_field_has_the_closed_gradients():
    """mz = tanh(α s / q), with s = γ B t / µ0 and q = 1 + α²."""
    B, alpha, gamma, Ms, t = V(0.2), V(0.1), V(GAMMA), V(MS), 200e-12
    sim = llg.Simulation(spin(1e-9), llg.Material(Ms, A, alpha, gamma), [llg.Zeeman(B=(0, 0, B))])
    value, gradients = sim.gradient(mz, [B, alpha, gamma, Ms], until=t)
    s, q = G * 0.2 * t, 1.01
    slope = s / np.cosh(0.1 * s / q) ** 2
    assert value == approx(np.tanh(0.1 * s / q), rel=1e-3)
    expected = slope * 0.1 / q / 0.2, slope * 0.99 / q**2, slope * 0.1 / q / GAMMA
    assert np.divide(gradients[:3], expected) == approx(1, abs=1e-3)
    assert abs(MS * gradients[3]) < 1e-3 * slope * 0.1


def test_a_resting_spin_has_the_gradient_of_its_ringing():
    """The forward run takes a few long steps, and a field along x would make it ring."""
    bias, step, t = 0.2, V(0.0), 150e-12
    pulse = V.pulse(np.linspace(0, t, 301), np.zeros(301))
    terms = [llg.Zeeman(B=(step, 0, bias)), llg.Zeeman(B=(pulse, 0, 0))]
    sim = llg.Simulation(spin(1e-9), SLIGHTLY_DAMPED, terms, m=Z)
    _, (by_step, by_pulse) = sim.gradient(mx, [step, pulse], until=t)
    rate = G * bias * (1j - 0.1) / 1.01
    assert by_step == approx((1 - np.exp(rate * t).real) / bias, rel=1e-3)
    expected = -(rate * np.exp(rate * (t - pulse.times))).real / bias * t / 300
    assert by_pulse[1:-1] == approx(expected[1:-1], abs=5e-3 * abs(expected).max())


def test_the_material_and_a_pulse_with_the_stray_field_and_a_frozen_part():
    mesh = halves()
    own, variables = material(mesh)
    B = V.pulse([0, 2e-12, 5e-12, 6e-12], [(0, 0, 0), (0.2, 0.5, 0), (0, 0.4, 0.3), (0, 0, 0.1)])
    terms = [llg.StrayField(), llg.Zeeman(B=B), llg.Frozen("left")]
    check(llg.Simulation(mesh, own, terms, m=START), [*variables, B], 7e-12)


@pytest.mark.parametrize("integrator", [None, llg.PC2(2e-14)])
def test_the_energy_with_a_jump_of_the_field(integrator):
    K, alpha = V(3e5), V.pulse([0, 4e-12], [0.1, 0.5])
    terms = [llg.UniaxialAnisotropy(K, Z), llg.Zeeman(B=lambda t: (0, 0.5 * (t > 1e-12), 0))]
    sim = llg.Simulation(halves(), llg.Material(MS, A, alpha), terms, m=START)
    check(sim, [K, alpha], 4e-12, "energy", integrator)


def test_waves_that_ring_for_long_stay_in_phase_with_their_costate():
    """Their energy does not depend on their phases, but the gradients of those are large."""
    K, stiffness = V(3e5), V(A)
    terms = [llg.UniaxialAnisotropy(K, Z), llg.StrayField()]
    sim = llg.Simulation(halves((24, 4, 4), 4), llg.Material(MS, stiffness, 0.005), terms)
    sim.m = lambda x: (0.2 * np.cos(np.pi * x[0] / 24e-9) + 0.2, 0.02 * x[0] / 24e-9, 1)
    check(sim, [K, stiffness], 100e-12, "energy")


def torques(kind):
    """A term and its variables."""
    J, xi, P, p = V(2e12), V(0.3), V(0.6), V((0.6, 0, 0.8))
    if kind == "spin-orbit":
        others = [V(2e-9), V(0.3), V(0.2)]
        return llg.SpinOrbitTorque(J, p, *others), [J, p, *others]
    if kind in ("fixed layer", "polariser"):
        d, Lambda, eps = V(2e-9), V(1.5), V(0.2)
        source, own = (p, [p]) if kind == "fixed layer" else ("left", [])
        term = llg.Slonczewski(J, source, d, P, Lambda=Lambda, eps_prime=eps)
        return term, [J, *own, d, P, Lambda, eps]
    if kind == "assembled drift":
        return llg.ZhangLi(lambda x, t: (2e13 + 0 * x[0], 1e33 * x[0] * t, 0), P, xi), [P, xi]
    J = V((2e13, 1e13, 0)) if kind == "drift" else V.pulse([0, 4e-12], [(2e13, 0, 0), (0, 2e13, 0)])
    return llg.ZhangLi(J, P, xi), [J, P, xi]


TORQUES = "spin-orbit", "fixed layer", "polariser", "drift", "pulsed drift", "assembled drift"
FERRIMAGNET = llg.Sublattices([SLIGHTLY_DAMPED, llg.Material(5e5, 1e-11, 0.05, 2e5)], J=2e7)


@pytest.mark.parametrize("kind", TORQUES)
@pytest.mark.parametrize("right", [SLIGHTLY_DAMPED, FERRIMAGNET], ids=["ferro", "ferri"])
def test_the_transposed_derivative_of_a_torque(kind, right):
    materials = {"left": llg.Material(4e5, A, 0.1, 2e5), "right": right}
    state = llg.Simulation(halves(), materials, [torques(kind)[0]])._state
    magnet, model, t = state.magnet, state.model, 0.3
    m = magnet.random_directions(1)
    v, w = (model.constraints.where_free(magnet.random_vectors(seed)) for seed in (2, 3))
    (part,) = model.explicit
    with state.clock.between(0, 1e-11):
        part.derivative(m, t, v, of_v := magnet.zeros())
        model.add_transposed([part], m, t, w, of_w := magnet.zeros())
    assert magnet.inner(w, of_v) / magnet.inner(v, of_w) == approx(1, abs=1e-6)


def test_a_torque_from_a_polariser_that_moves():
    term, (J, *_) = torques("polariser")
    J.value = 2e13
    check(llg.Simulation(halves(), SLIGHTLY_DAMPED, [term], m=START), [J], 3e-12)


def noisy(T, more=()):
    own, variables = material(halves())
    B = V.pulse([0, 0.3e-12, 0.6e-12], [(0, 0, 0), (0, 3, 1), (0, 0, 0.5)])  # it divides the steps
    terms = [llg.StrayField(), llg.Zeeman(B=B), llg.Thermal(T, seed=1), *more]
    return llg.Simulation(halves(), own, terms, m=START), [*variables, B]


@pytest.mark.parametrize("integrator", [None, llg.PC2(2e-14), llg.PC2(2e-14, imex=False)])
def test_noise_with_a_fixed_seed(integrator):
    T = V.pulse([0, 1e-12], [100, 300])
    sim, variables = noisy(T)
    check(sim, [T, *variables[: 3 if integrator else 5]], 0.7e-12, integrator=integrator, step=1e-4)


def sublattices(J):
    J, A12, d, K, Ms, alpha = V(J), V(-4e-12), V((0, 0, 2e5)), V(2e5), V(4e5), V(0.05)
    parts = [llg.Material(Ms, 1e-11, alpha), llg.Material(4e5, 1e-11, 0.05)]
    coupled = llg.Sublattices(parts, J=J, A12=A12, d=d)
    return coupled, llg.UniaxialAnisotropy(K, Z), [J, K, Ms, alpha, A12, d]


def test_stiff_sublattices():
    coupled, anisotropy, variables = sublattices(1e8)
    sim = llg.Simulation(spin(1e-9), coupled, [anisotropy, llg.Zeeman(B=(0, 1, 0))], m=(1, 0, 2))
    check(sim, variables[:4], 0.5e-12, sublattice=0)


def test_the_coupling_of_sublattices_with_noise():
    coupled, anisotropy, (J, *_) = sublattices(4e8)
    sim = llg.Simulation(halves(), coupled, [anisotropy, llg.Thermal(300, 1)], m=START)
    check(sim, [J], 0.05e-12, step=1e-4, rel=1e-3, sublattice=0)


@pytest.mark.parametrize("T", [None, 300])
def test_short_windows_give_the_same_gradient(T, monkeypatch):
    sim, (Ms, *_) = noisy(T or 0)
    if not T:
        sim.remove(list(sim._state.terms)[-1])
    whole = sim.gradient(mx, Ms, 1e-12)
    monkeypatch.setattr(run_gradient, "window_for", lambda numbers: 3)
    value, gradient = sim.gradient(mx, Ms, 1e-12)
    assert value == approx(whole[0], rel=1e-5)
    assert gradient / abs(whole[1]).max() == approx(whole[1] / abs(whole[1]).max(), abs=1e-3)


def test_a_relaxed_start_adds_the_change_of_the_minimum():
    K, bias, step = V(3e5), V(0.2), V(0.3)
    field = llg.Zeeman(B=(0, step, 0))
    terms = [llg.UniaxialAnisotropy(K, Z), llg.Zeeman(B=(bias, 0, 0)), field]
    sim, t = llg.Simulation(spin(1e-9), SLIGHTLY_DAMPED, terms, m=Z), 10e-12

    def relax():
        sim.remove(field)
        sim.relax()
        sim.add(field)

    _, gradients = sim.gradient(mx, [K, bias, step], t, relax=True, switch_on=[field])
    assert sim.average() == approx(Z, abs=1e-12)
    for variable, gradient in zip([K, bias, step], gradients, strict=True):
        change = 1e-3 * variable.value
        expected = differences(sim, variable, change, t, before=relax)
        assert gradient * change == approx(expected, rel=2e-3)


@pytest.mark.parametrize("interrupted", [False, pytest.param(True, marks=pytest.mark.serial)])
def test_the_simulation_goes_on_as_if_nothing_had_happened(interrupted):
    B, armed = V(0.3), []

    def drive(t):
        if armed and t > 4e-12:
            os.kill(os.getpid(), armed.pop())
        return 0, 1e10 * t, 0

    terms = [llg.Zeeman(B=(0, 0, B)), llg.Zeeman(B=drive)]
    own = llg.Material(MS, A, lambda t: 0.1 + 1e10 * t)
    sim, other = (llg.Simulation(halves(), own, terms, m=START) for _ in range(2))
    for each in (sim, other):
        each.run(2e-12)
    if interrupted:
        armed.append(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt, match="as it was before"):
            sim.gradient(mx, B, 6e-12)
    else:
        value, _ = sim.gradient(mx, B, 6e-12)
    assert sim.t == 2e-12
    table = sim.run(6e-12)
    assert (table["mx"] == other.run(6e-12)["mx"]).all()
    assert interrupted or value == approx(table["mx"][-1], abs=1e-4)


def test_a_run_of_no_length_has_the_gradient_of_its_start():
    B = V(0.3)
    sim = llg.Simulation(spin(1e-9), SLIGHTLY_DAMPED, [llg.Zeeman(B=(0, 0, B))], m=Z)
    assert sim.gradient(mx, B, until=0) == (0, 0)
    assert sim.gradient("energy", B, until=0)[1] / sim.mesh.volume == approx(-MS)


def test_leaving_a_maximum_of_the_energy_is_no_chaos():
    """The tilt grows a millionfold, and tan(θ/2) = tan(θ₀/2) exp(α s / q)."""
    B, t = V(-1.0), np.log(2e6) / (G / 2)
    sim = llg.Simulation(
        spin(1e-9), llg.Material(MS, A, 1), [llg.Zeeman(B=(0, 0, B))], (1e-6, 0, 1)
    )
    assert sim.gradient(mz, B, t)[1] == approx(G * t / 2, rel=2e-3)


def test_a_chaotic_run_warns():
    """A spin with a hard axis, which a strong field drives back and forth across it."""
    K = V(4e5)
    drive = llg.Zeeman(B=lambda t: (0.6 * np.cos(0.6 * G * t), 0, 0))
    terms = [llg.UniaxialAnisotropy(K, Z), drive]
    sim = llg.Simulation(spin(1e-9), llg.Material(MS, A, 0.005), terms, m=(1, 0, 0.5))
    with warns("grows as in chaos"):
        sim.gradient(mz, K, 0.8e-9, integrator=llg.DampedMidpoint(5e-3, shortest_pulse=1e-11))


@dataclasses.dataclass(frozen=True, eq=False)
class Own(llg.Term):
    contribution: type
    name: str = "own"

    def discretise(self, magnet):
        return self.contribution(magnet)


class Flatten(llg.Contribution):
    def field(self, m, t, out):
        out[:] = -m * Z


class Push(llg.Contribution):
    role = llg.Role.TORQUE

    def field(self, m, t, out):
        out[:] = 0.3 * np.cross(m, Z)


class TransposedPush(Push):
    def transposed_derivative(self, m, t, w, out):
        out[:] = 0.3 * np.cross(Z, w)


def test_contributions_of_the_users_own():
    B = V((0.1, 0.3, 0.2))
    terms = [llg.Zeeman(B=B), Own(Flatten), Own(TransposedPush)]
    check(llg.Simulation(spin(1e-9), SLIGHTLY_DAMPED, terms), [B], 10e-12)


def test_refusals():
    B, T = V(0.1), V(0.0)

    def refused(match, *terms, by=B, until=1e-12, **options):
        sim = llg.Simulation(halves(), SLIGHTLY_DAMPED, [llg.Zeeman(B=(0, 0, B)), *terms])
        with pytest.raises(llg.InputError, match=match):
            sim.gradient(mx, by, until, **options)

    refused("transposed derivative of Own", Own(Push))
    refused("not symmetric", llg.StrayField("fredkin-koehler"))
    refused("MovingFrame", llg.MovingFrame((0, 1, 0)))
    refused("the steps of Midpoint", integrator=llg.Midpoint(1e-14))
    refused("where it is zero", llg.Thermal(T, 1), by=T)
    refused("does not use it", by=T)
    refused("in the past", until=-1e-12)
    refused("not in the simulation", relax=True, switch_on=[llg.StrayField()])
    refused("needs relax=True", field := llg.Zeeman(B=Z), switch_on=[field])
    refused("needs until", until=None, integrator=llg.PC2(1e-14))


def energies():
    """Terms with a variable in each parameter."""
    K, axis, K2, K1, K2c, D, Di, Ks = map(V, (2e5, (0.6, 0, 0.8), 1e5, 3e5, 2e5, 2e-3, 2e-3, 3e-4))
    normal, Ks_axis, H, c, bias = map(V, ((0, 0.6, 0.8), (0.8, 0, 0.6), (1e5, 2e5, 0), 4e-12, 3e-4))
    angle = V(0.3)
    axes = (np.cos(angle), np.sin(angle), 0), (-np.sin(angle), np.cos(angle), 0)
    terms = [
        llg.UniaxialAnisotropy(K, axis, K2=K2),
        llg.CubicAnisotropy(K1, K2c, axes),
        llg.BulkDMI(D),
        llg.InterfacialDMI(Di, normal),
        llg.SurfaceAnisotropy(Ks, Ks_axis),
        llg.Zeeman(H=H),
        llg.Energy(lambda m, grad_m, x, c: c * m[0] ** 2 * ufl.tr(grad_m) ** 2, "own", c=c),
        llg.SurfaceEnergy(lambda m, n, x, J: -J * m[1], "bias", J=bias),
    ]
    return terms, [K, axis, K2, K1, K2c, angle, D, Di, normal, Ks, Ks_axis, H, c, bias]


def layers(thicknesses, h=4, size=16, **options):
    return llg.Mesh.from_layers(Rectangle((size, size)), thicknesses, h, 1e-9, **options)


def rippled(x):
    return 1, 0.6 * np.sin(np.pi * x[0] / 8e-9) + 0.3, 0.5 + 0.4 * np.cos(np.pi * x[1] / 8e-9)


@pytest.mark.slow
@pytest.mark.parametrize("T", [None, 300])
@pytest.mark.parametrize("body", ["solid", "thin layer", "periodic"])
def test_each_parameter_of_each_energy(body, T):
    periodic = (16, 16, None) if body == "periodic" else None
    mesh = halves() if body == "solid" else layers(1, periodic=periodic)
    (own, of_material), (terms, variables) = material(mesh), energies()
    terms += [llg.StrayField(), *([llg.Thermal(T, 2)] if T else [])]
    sim = llg.Simulation(mesh, own, terms, m=rippled)
    check(sim, [*of_material, *variables], 5e-12, step=1e-4 if T else 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("T", [None, 300])
@pytest.mark.parametrize("kind", TORQUES)
def test_each_parameter_of_each_torque(kind, T):
    (own, of_material), (term, variables) = material(), torques(kind)
    terms = [term, llg.Zeeman(B=(0, 0.3, 0.1)), *([llg.Thermal(T, 2)] if T else [])]
    sim = llg.Simulation(halves(), own, terms, m=START)
    check(sim, [*of_material, *variables], 4e-12, step=1e-4 if T else 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("T", [None, 300])
def test_coupled_layers_and_the_oersted_field(T):
    mesh = layers({"lower": 2, "spacer": 1, "upper": 2})
    J1, J2, D, current = V(-1e-3), V(-3e-4), V((0, 2e-4, 3e-4)), V(5e-3)
    flow = llg.CurrentFlow(mesh, 5e6, (lambda x: x[0] < -7.999e-9, lambda x: x[0] > 7.999e-9))
    terms = [llg.Interlayer(J1, J2, ("lower", "upper"), D=D), llg.Oersted(flow, current)]
    own, variables = material()
    materials = {"lower": own, "spacer": None, "upper": SLIGHTLY_DAMPED}
    m = {"lower": rippled, "upper": (-1, 0.5, 0.2)}
    sim = llg.Simulation(mesh, materials, [*terms, *([llg.Thermal(T, 2)] if T else [])], m=m)
    check(sim, [*variables, J1, J2, D, current], 10e-12, step=1e-4 if T else 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("T", [None, 300])
@pytest.mark.parametrize("J", [2e7, 4e8])
def test_sublattices_beside_a_ferromagnet(J, T):
    (coupled, anisotropy, variables), (torque, (current, *_)) = (
        sublattices(J),
        torques("spin-orbit"),
    )
    terms = [anisotropy, torque, llg.StrayField(), *([llg.Thermal(T, 2)] if T else [])]
    sim = llg.Simulation(halves(), {"left": coupled, "right": SLIGHTLY_DAMPED}, terms, m=START)
    until = 0.3e-12 if T else 2e-12
    check(sim, [*variables, current], until, step=1e-4 if T else 1e-2, sublattice=0)


@pytest.mark.slow
def test_mumag4_by_each_cell():
    """The default scheme takes explicit substeps here, and a nanosecond has many windows."""
    mesh = llg.Mesh.from_layers(Rectangle((500, 125)), 3, 5, 1e-9)
    Ms = V.per_cell(mesh, MS)
    sim = llg.Simulation(mesh, llg.Material(Ms, A, 0.02), [llg.StrayField()], m=(1, 0.25, 0.1))
    sim.relax()
    sim.add(llg.Zeeman(B=(-24.6e-3, 4.3e-3, 0)))
    check(sim, [Ms], 1e-9, lambda m, grad_m, x: m[1], step=1e-3)


@pytest.mark.slow
def test_the_cheapest_pulse_from_a_poor_guess():
    """The least ∫ B² dt that turns a spin over, which is the problem of arXiv:2004.02146.

    The end is held by the penalty w (1 + mz). What is saved by ending a little short of −z is twice
    that penalty, since the saving is linear in the angle that is left.
    """
    end, least, count = 454.69e-12, 7.43146e-13, 41
    times = np.linspace(0, end, count)
    B = V.pulse(times, np.tile((0.05, 0.0, 0.0), (count, 1)))
    terms = [llg.UniaxialAnisotropy(1e5, Z), llg.Zeeman(B=B)]
    sim = llg.Simulation(spin(1e-9), SLIGHTLY_DAMPED, terms, m=Z)
    scheme = llg.DampedMidpoint(1e-3, shortest_pulse=end / count)
    # ∫ B² dt for straight pieces is a product with this matrix.
    mass = (4 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)) * times[1] / 6 / least
    mass[0, 0] = mass[-1, -1] = mass[1, 1] / 2

    def cost(weight):
        value, slope = sim.gradient(mz, B, end, integrator=scheme)
        spent = np.vdot(B.value, mass @ B.value)
        return spent + weight * (1 + value), [2 * mass @ B.value + weight * slope]

    for weight in (3, 100):
        found = llg.optimise(lambda weight=weight: cost(weight), [B], tol=1e-4)
        print(f"{len(found.history)} gradients")
    left = 1 + sim.run(end)["mz"][-1]
    spent, peak = np.vdot(B.value, mass @ B.value), np.linalg.norm(B.value, axis=1).max()
    print(f"cost over the least: {spent:.4f} to mz = {left - 1:.6f}, and to −1", end=" ")
    print(f"{spent + 2 * weight * left:.4f}; peak {peak / 0.25:.4f} · 2K/Ms")
    assert left < 1e-4 and [spent, spent + 2 * weight * left] == approx([1, 1], abs=1e-2)
