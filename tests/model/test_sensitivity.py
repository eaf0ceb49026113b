"""Each partial derivative of `Sensitivity`, against central differences of the model itself."""

import numpy as np
import pytest
import ufl

import llg_fenicsx as llg
from llg_fenicsx import Variable
from llg_fenicsx.model.coupling import LocalCoupling
from llg_fenicsx.model.sensitivity.sensitivity import Sensitivity
from llg_fenicsx.support.parallel import total

pytestmark = pytest.mark.filterwarnings("ignore::llg_fenicsx.ResolutionWarning")

SECONDS = 0.7e-12
STEP = 1e-3  # relative; some matrices of the stray field have single precision
OUTLINE = llg.shapes.Rectangle((12, 8))


def rough(mesh, value):
    variable = Variable.per_cell(mesh, value)
    variable.value *= np.random.default_rng(1).uniform(0.7, 1.3, variable.value.shape)
    return variable


def pulse(value):
    return Variable.pulse([0, 0.5e-12, 1e-12], np.multiply.outer([0.3, 1, 0.6], value))


def vectors(magnet):
    m = magnet.random_directions(1)
    return m, *(np.cross(m, magnet.random_vectors(seed)) for seed in (2, 3))


def sums(sim, w):
    """What `Sensitivity` differentiates, with the factor that turns each into SI."""
    model = sim._state.ready_field().model
    magnet, t = model.magnet, SECONDS / model.magnet.time_unit
    (m, u, v), h, change = vectors(magnet), magnet.zeros(), magnet.zeros()
    model.field(m, t, h, 1e-12)
    model.derivative(m, t, v, change, 1e-12)
    for _, part in model.parts:
        if isinstance(part, LocalCoupling):
            change -= part.part_along_m(v, t)
    spins, spin_unit = magnet.moments / magnet.gamma, magnet.energy_unit * magnet.time_unit
    own = {
        "force": (magnet.moments @ (u * h).sum(axis=1), magnet.energy_unit),
        "curvature": (magnet.moments @ (u * change).sum(axis=1), magnet.energy_unit),
        "energy": (sum(model.energy_shares(m, t, {}).values()), magnet.energy_unit),
        "moments": (w @ magnet.moments, magnet.field_unit),
        "spins": (w @ spins, spin_unit),
        "damping": (w @ (spins * magnet.damping.at(t)), spin_unit),
        "temperature": ((w * model.noise.T.at(t)).sum() if model.noise else 0.0, 1.0),
    }
    return {key: (total(magnet.comm, value) * unit, unit) for key, (value, unit) in own.items()}


def check(sim, variables):
    magnet, model = sim._magnet, sim._state.ready_field().model
    (m, u, v), t = vectors(magnet), SECONDS / magnet.time_unit
    w = magnet.random_vectors(4)[:, 0] * magnet.rows_of(None)
    calls = {
        "force": (m, t, u, 1.0),
        "curvature": (m, t, u, v, 1.0),
        "energy": (m, t, 1.0),
        "moments": (w,),
        "spins": (w,),
        "damping": (w, t),
        "temperature": (w, t),
    }
    sensitivity, found, start = Sensitivity(model, variables), {}, sums(sim, w)
    before = [0.0] * len(variables)
    for key, arguments in calls.items():
        getattr(sensitivity, f"add_{key}")(*arguments)
        after = sensitivity.result()
        found[key] = [(a - b, abs(a) + abs(b)) for a, b in zip(after, before, strict=True)]
        before = after
    for number, variable in enumerate(variables):
        value = np.array(variable.value)
        sizes = np.random.default_rng(number).uniform(0.5, 1, value.shape)
        step = STEP * (abs(value).max() or 1e-3) * sizes * np.where(sizes > 0.6, 1, -1)
        ends = []
        for sign in (1, -1):
            variable.value = value + sign * step
            ends.append(sums(sim, w))
        variable.value = value
        is_felt = False
        for key, (whole, unit) in start.items():
            expected = (ends[0][key][0] - ends[1][key][0]) / 2
            gradient, size = found[key][number]
            noise = 1e-10 * abs(whole) + 1e-12 * unit * np.sum(size * abs(step))
            error = abs(unit * np.sum(gradient * step) - expected)
            assert error <= 2e-4 * abs(expected) + noise, (number, variable, key, expected, error)
            is_felt |= abs(expected) > 100 * noise
        assert is_felt, variable


def solid():
    mesh = llg.box((8, 6, 4), h=2.5, unit=1e-9, structured=True)
    return mesh.with_regions({"left": lambda x: x[0] < 4e-9, "right": lambda x: x[0] >= 4e-9})


def film(**options):
    return llg.Mesh.from_layers(OUTLINE, 2, h=4, unit=1e-9, **options)


def stack():
    layers = {"lower": 2, "spacer": 1, "upper": 1.5}
    return llg.Mesh.from_layers(OUTLINE, layers, h=4, unit=1e-9)


def test_materials_fields_and_noise():
    mesh = solid()
    Ms, A, gamma, alpha = rough(mesh, 8e5), rough(mesh, 1e-11), Variable(2e5), rough(mesh, 0.1)
    other, B, b, T, heat = (
        Variable(5e5),
        rough(mesh, (0.1, 0.2, 0.3)),
        pulse(0.2),
        Variable(9.0),
        pulse(300.0),
    )
    materials = {
        "left": llg.Material(Ms, A, alpha, gamma),
        "right": llg.Material(other, 2e-11, b / 2),
    }
    terms = [
        llg.Zeeman(B=B),
        llg.Zeeman(B=(b, 0, -2 * b)),
        llg.Zeeman(B=lambda x, t: (x[0] * t * 1e19, 0, 0.1)),
        llg.Thermal({"left": T, "right": heat}, seed=1),
    ]
    check(llg.Simulation(mesh, materials, terms), [Ms, A, gamma, alpha, other, B, b, T, heat])


def test_anisotropy_and_dmi_with_a_value_of_zero():
    mesh = solid()
    K, axis, D = rough(mesh, 1e5), Variable((1, 2, 3)), Variable(0.0)
    terms = [llg.UniaxialAnisotropy(K, axis), llg.BulkDMI({"left": D}), llg.InterfacialDMI(2 * D)]
    check(llg.Simulation(mesh, llg.Material(8e5, 1e-11, 0.1), terms), [K, axis, D])


def periodic_film():
    return film(periodic=(12, None, None))


def thick_film():
    return film(cells=2)


@pytest.mark.parametrize(
    ("body", "method"),
    [
        (film, "fft"),
        (thick_film, "fft"),
        (stack, "symmetric"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (solid, "symmetric"),
                (stack, "fft"),
                (periodic_film, "fft"),
                (periodic_film, "symmetric"),
            ]
        ),
    ],
)
def test_stray_field_by_each_cells_Ms(body, method):
    mesh = body()
    material = llg.Material(Ms := rough(mesh, 8e5), 0, 0.1)
    if body is stack:
        material = {"lower": material, "spacer": None, "upper": material}
    check(llg.Simulation(mesh, material, [llg.StrayField(method)]), [Ms])


@pytest.mark.parametrize("case", ["fft", pytest.param("symmetric", marks=pytest.mark.slow)])
def test_sublattices(case):
    mesh = film().with_regions({"ferro": lambda x: x[0] < 0, "ferri": lambda x: x[0] >= 0})
    first, second, J, d = rough(mesh, 8e5), Variable(3e5), rough(mesh, 1e6), Variable((0, 1e5, 2e5))
    A12, B, A = Variable(-2e-12), Variable((0, 0.1, 0.2)), Variable(1e-11)
    own = [llg.Material(first, 1e-11, 0.1), llg.Material(second, A, 0.2, 2e5)]
    materials = {"ferro": own[0], "ferri": llg.Sublattices(own, J, A12, d)}
    terms = [llg.StrayField(case), llg.Zeeman(B=B, sublattice=1), llg.Thermal(300, 1)]
    check(llg.Simulation(mesh, materials, terms), [first, second, J, d, A12, B, A])


def test_interlayer_and_a_polariser():
    mesh, material = stack(), llg.Material(8e5, 1e-11, 0.1)
    J1, J2, D, J = rough(mesh, 1e-3), pulse(1e-3), Variable((1e-3, 0, 2e-3)), pulse(1e12)
    terms = [
        llg.Interlayer(J1, J2, ("lower", "upper"), D=D),
        llg.Slonczewski({"upper": J}, "lower", 2e-9, Lambda=(Lambda := Variable(1.5))),
    ]
    materials = {"lower": material, "spacer": None, "upper": material}
    check(llg.Simulation(mesh, materials, terms), [J1, J2, D, J, Lambda])


@pytest.mark.parametrize("is_uniform", [True, False])
def test_zhang_li(is_uniform):
    mesh = solid()
    J, P, gamma = pulse((1e12, 0, 2e12)), Variable(0.5), Variable(2e5)
    xi = Variable(0.3) if is_uniform else rough(mesh, 0.3)
    term = llg.ZhangLi(J if is_uniform else {"left": J}, P, xi)
    check(llg.Simulation(mesh, llg.Material(8e5, 1e-11, 0.1, gamma), [term]), [J, P, gamma, xi])


@pytest.mark.slow
def test_twist_of_a_thin_layer():
    mesh = film()
    A, D, zero, axis = rough(mesh, 1e-11), rough(mesh, 3e-3), Variable(0.0), Variable((0, 1, 1))
    terms = [llg.BulkDMI(D), llg.BulkDMI(zero, name="other"), llg.InterfacialDMI(2e-3, axis)]
    check(llg.Simulation(mesh, llg.Material(8e5, A, 0.1), terms), [A, D, zero, axis])


@pytest.mark.slow
def test_surfaces_crystal_axes_and_own_energies():
    def density(m, grad_m, x, C, a):
        return ufl.dot(m, C * m) * (1 + 1e8 * x[0]) + a * ufl.inner(grad_m, grad_m) * m[2] ** 2

    mesh = solid()
    Ks, K1, angle = rough(mesh, 1e-3), pulse(1e5), Variable(0.4)
    axes = (np.cos(angle), np.sin(angle), 0), (-np.sin(angle), np.cos(angle), 0)
    C, a = Variable(1e5 * np.arange(9).reshape(3, 3)), rough(mesh, 1e-11)
    terms = [
        llg.SurfaceAnisotropy(Ks),
        llg.CubicAnisotropy(K1, axes=axes),
        llg.Energy(density, "own", C=C, a=a),
    ]
    check(llg.Simulation(mesh, llg.Material(8e5, 1e-11, 0.1), terms), [Ks, K1, angle, C, a])


@pytest.mark.slow
@pytest.mark.parametrize("current", [Variable, pulse])
def test_currents(current):
    mesh, I = solid(), current(1e-4)
    flow = llg.CurrentFlow(mesh, 5e6, (lambda x: x[0] < 1e-12, lambda x: x[0] > 7.999e-9))
    gamma, xi, p, J = Variable(2e5), rough(mesh, 0.2), pulse((1, 2, 0)), Variable((1e12, 0, 1e12))
    terms = [
        llg.Oersted(flow, I),
        llg.ZhangLi(flow.density(I), 0.5, xi),
        llg.ZhangLi(J),
        llg.SpinOrbitTorque(flow.density(I), p + np.array([0, 0, 1]), 1e-9, 0.2),
    ]
    check(llg.Simulation(mesh, llg.Material(8e5, 1e-11, 0.1, gamma), terms), [I, gamma, xi, p, J])
