"""Snapshots and checkpoints of magnets with sublattices."""

import json
import zipfile

import numpy as np
import pytest
from helpers import WORLD

import llg_fenicsx as llg
from llg_fenicsx.io.snapshot import read_snapshot
from llg_fenicsx.support.parallel import on_root

STRONG, WEAK = llg.Material(5e5, 1e-11, 0.05), llg.Material(3e5, 1e-11, 0.05)
FERRI, IRON = llg.Sublattices([STRONG, WEAK], J=2e7), llg.Material(1e6, 1e-11, 0.05)
THREE = llg.Sublattices([STRONG, STRONG, WEAK], J=2e7)
MIXED = {"left": IRON, "right": FERRI}
LEFT, RIGHT = [(1e-9, 1e-9, 1e-9)], [(7e-9, 1e-9, 1e-9)]
X, Y, Z = np.eye(3)


def bar(h=2):
    mesh = llg.box((8, 4, 2), h=h, unit=1e-9, structured=True)
    return mesh.with_regions({"left": lambda x: x[0] < 4e-9, "right": lambda x: x[0] > 4e-9})


def turning(phase):
    return lambda x: (np.cos(1e8 * x[0] + phase), np.sin(1e8 * x[0] + phase), 0.3 + 0 * x[0])


def textured(mesh, material=MIXED, count=2, terms=()):
    return llg.Simulation(mesh, material, terms, m=llg.by_sublattice(*map(turning, range(count))))


def assert_same_state(a, b, atol=1e-12):
    for one, other in zip(a.snapshot().sublattices, b.snapshot().sublattices, strict=True):
        np.testing.assert_allclose(one.m, other.m, rtol=0, atol=atol)


def close(found, expected):
    np.testing.assert_allclose(found, np.broadcast_to(expected, np.shape(found)), atol=1e-12)


@pytest.fixture(scope="module")
def mesh():
    return bar()


@pytest.fixture
def crossed(mesh):
    """Iron along z, beside a ferrimagnet whose sublattices lie along x and y."""
    m = {"left": Z, "right": llg.by_sublattice(X, Y)}
    return llg.Simulation(mesh.separated(), MIXED, [llg.Zeeman(H=(0, 0, 1e4), sublattice=1)], m=m)


def test_a_snapshot_has_each_sublattice_the_neel_vector_and_the_net_moment(crossed):
    snapshot = crossed.snapshot()
    left, right = snapshot.points[:, 0] < 4, snapshot.points[:, 0] > 4
    close(snapshot.n[right], (5 * X - 3 * Y) / 8)
    close(snapshot.m[right], (5 * X + 3 * Y) / 8)
    close([snapshot.n[left], snapshot.m[left]], Z)
    assert np.unique(snapshot.Ms) == pytest.approx([8e5, 1e6])
    assert np.unique(snapshot.sublattices[1].Ms) == pytest.approx([0, 3e5])
    close(snapshot.average(), (10 * Z + 5 * X + 3 * Y) / 18)
    close(snapshot.average("right", sublattice=0), X)
    close(snapshot.neel(), (5 * X - 3 * Y) / 8)
    close(snapshot.sample(RIGHT, sublattice=1), Y)
    with pytest.raises(llg.InputError, match="has no sublattice 1"):
        snapshot.average("left", sublattice=1)
    with pytest.raises(llg.InputError, match="only the sublattices 0 to 1"):
        snapshot.sample(RIGHT, sublattice=2)


def test_an_absent_sublattice_is_nan_wherever_users_look(crossed):
    snapshot = crossed.snapshot()
    assert np.isnan(snapshot.sublattices[1].m[snapshot.points[:, 0] < 4]).all()
    assert np.isnan(snapshot.sample(LEFT, sublattice=1)).all()
    for function in (crossed.m[1], crossed.field("zeeman")[1]):
        x, values = function.function_space.tabulate_dof_coordinates()[:, 0], function.x.array[::3]
        assert np.isnan(values[x < 3]).all()
        assert np.isfinite(values[x > 5]).all()


@pytest.mark.parametrize(("material", "count"), [(MIXED, 2), ({"left": FERRI, "right": THREE}, 3)])
def test_a_snapshot_measures_what_its_simulation_does(mesh, material, count):
    sim = textured(mesh, material, count)
    snapshot = sim.snapshot()
    close(snapshot.neel(), sim.neel())
    for number in (None, *range(count)):
        close(snapshot.average(sublattice=number), sim.average(sublattice=number))
        close(snapshot.sample(RIGHT, sublattice=number), sim.sample(RIGHT, sublattice=number))


@pytest.mark.parametrize("way", ["snapshot", "file", "folder", "functions", "by region"])
def test_a_stored_state_restores_every_sublattice(crossed, folder, way):
    source = crossed.m if way == "functions" else crossed.snapshot()
    if way == "file":
        crossed.save(source := folder / "state.vtu")
    if way == "folder":
        crossed.run(1e-15, llg.PC2(1e-15), llg.Output(source := folder))
    source = {"left": source, "right": source} if way == "by region" else source
    assert_same_state(llg.Simulation(crossed.mesh, MIXED, m=source), crossed)


def test_a_stored_state_fits_another_mesh(mesh):
    finer, coarse = bar(h=1), textured(mesh)
    for source in (coarse.snapshot(), coarse.m):
        assert_same_state(llg.Simulation(finer, MIXED, m=source), textured(finer), atol=3e-3)


def test_one_sublattice_of_a_file_is_a_plain_state(mesh, folder):
    sim = llg.Simulation(mesh, FERRI, m=llg.by_sublattice(X, Y))
    sim.save(whole := folder / "whole.vtu")
    sim.save(one := folder / "one.vtu", sublattice=1)
    chosen = llg.read_state(whole, sublattice=1), llg.read_state(whole, array="m1")
    for source in (one, *chosen, sim.snapshot().of_sublattice(1)):
        close(llg.Simulation(mesh, IRON, m=source).average(), Y)
    close(llg.Simulation(mesh, FERRI, m=one).average(sublattice=1), -Y)
    swapped = llg.by_sublattice(one, llg.read_state(whole, sublattice=0))
    close(llg.Simulation(mesh, FERRI, m=swapped).neel(), (5 * Y - 3 * X) / 8)


def test_a_stored_state_of_another_count_is_refused(mesh):
    snapshot = textured(mesh).snapshot()
    for material, m in (
        (IRON, snapshot),
        (THREE, snapshot),
        (FERRI, llg.by_sublattice(snapshot, X)),
    ):
        with pytest.raises(llg.InputError, match="stored state has 2 sublattices"):
            llg.Simulation(mesh, material, m=m)
    fine = bar(h=1)
    with pytest.raises(llg.InputError, match="lacks sublattice 1"):
        llg.Simulation(fine, FERRI, m=textured(fine).snapshot())


def test_an_ovf_file_has_the_neel_vector_or_one_sublattice(crossed, folder):
    def values(**choice):
        crossed.save(path := folder / "state.ovf", cell=(4e-9, 4e-9, 2e-9), **choice)
        data = on_root(WORLD, path.read_bytes).partition(b"Binary 8\n")[2]
        return np.frombuffer(data[8:56]).reshape(2, 3)

    close(values(), [Z, (5 * X - 3 * Y) / 8])
    close(values(sublattice=0), [Z, X])
    close(values(sublattice=1), [0 * Z, Y])


@pytest.mark.serial
def test_other_packages_get_the_neel_vector_first(crossed, folder):
    snapshot, cell = crossed.snapshot(), (4e-9, 4e-9, 2e-9)
    neel, second = snapshot.to_xarray(cell), snapshot.to_xarray(cell, sublattice=1)
    assert (neel.name, second.name) == ("n", "m1")
    close(neel[:, 0, 0], [Z, (5 * X - 3 * Y) / 8])
    close(second[:, 0, 0], [np.nan * Z, Y])
    grid = snapshot.to_pyvista()
    assert grid.active_vectors_name == "n"
    grid.save(folder / "again.vtu")  # in another layout, as from ParaView
    assert_same_state(llg.Simulation(crossed.mesh, MIXED, m=folder / "again.vtu"), crossed)


def header_of(folder):
    with zipfile.ZipFile(max((folder / "checkpoints").iterdir())) as archive:
        return json.loads(archive.read("header.json"))


@pytest.mark.parametrize(("material", "version"), [(IRON, 1), (FERRI, 2)])
def test_only_files_with_sublattices_have_the_newer_format(mesh, folder, material, version):
    import meshio

    llg.Simulation(mesh, material).run(1e-15, llg.PC2(1e-15), llg.Output(folder))
    piece = meshio.read(min((folder / "snapshots").glob("*.vtu")))
    assert json.loads(piece.field_data["llg_fenicsx"].tobytes())["format"] == version
    assert header_of(folder)["format"] == version


def test_a_run_stores_each_field_by_sublattice(crossed, folder):
    crossed.run(1e-15, llg.PC2(1e-15), llg.Output(folder, term_fields=True))
    stored = llg.load(folder).snapshots[-1]
    on_root(WORLD, lambda: stored.save(folder / "again.vtu"))
    for snapshot in (stored, read_snapshot(folder / "again.vtu")):
        first, second = (each.fields["zeeman"] / 1e4 for each in snapshot.sublattices)
        close(first, 0)
        close(second[snapshot.points[:, 0] > 4], Z)
        assert np.isnan(second[snapshot.points[:, 0] < 4]).all()


@pytest.mark.parametrize("noise", [False, True])
def test_a_run_resumes(mesh, folder, noise):
    def run(name, *ends):
        for until in ends:
            sim = textured(mesh, terms=[llg.Thermal(300, seed=1)] * noise)
            sim.run(until, llg.PC2(2e-15), llg.Output(folder / name, resume=True))
        return sim

    assert_same_state(run("broken", 8e-15, 16e-15), run("whole", 16e-15), atol=1e-7)


def test_a_script_of_minima_resumes(folder):
    """It is stopped within its loop, and then within its reversal curves."""
    rows = []

    def script(name, fails_at=None):
        def count(_):
            rows.append(None)
            if len(rows) == fails_at:
                raise llg.InputError("stopped")
            return 0

        rows.clear()
        cube = llg.box((2, 2, 2), h=2, unit=1e-9, structured=True)
        sim = llg.Simulation(cube, FERRI, [llg.UniaxialAnisotropy(1e5, Z)], m=(0.1, 0, 1))
        output = llg.Output(folder / name, checkpoint_every=1, resume=True)
        options = {"direction": (0.1, 0, 1), "output": output, "observe": {"count": count}}
        sim.relax(output=output)
        path = sim.barrier(-Z, via=[X], images=5, output=output)
        loop = sim.hysteresis(B=[1, 0, -4, 0, 4], **options)
        return path, loop, sim.forc([4, 0, -4], **options)

    for fails_at in (3, 6):
        with pytest.raises(llg.InputError, match="stopped"):
            script("broken", fails_at)
    (path, *tables), (_, *unbroken) = script("broken"), script("whole")
    assert path.height == pytest.approx(2e5 * 8e-27, rel=1e-6, abs=0)
    assert path.states[-1].average(sublattice=1) == pytest.approx(Z, abs=1e-5)
    assert np.sign(tables[0]["nz"]).tolist() == [1, 1, -1, -1, 1]
    for table, whole in zip(tables, unbroken, strict=True):
        np.testing.assert_allclose(
            [table["nz"], table["m1x"]], [whole["nz"], whole["m1x"]], atol=1e-5
        )


def pair(J=2e7, A12=0.0, d=(0, 0, 0), **second):
    weak = llg.Material(**{"Ms": 5e5, "A": 1e-11, "alpha": 0.05} | second)
    return llg.Sublattices([STRONG, weak], J, A12, d)


CHANGES = {
    "J": lambda c: {"material": pair(J=lambda x: 2e7 + c * 1e14 * x[0])},
    "J in time": lambda c: {"material": pair(J=lambda t: 2e7 + c * 1e20 * t)},
    "A12": lambda c: {"material": pair(A12=lambda x: -1e-4 * c * x[0])},
    "d": lambda c: {"material": pair(d=lambda x: (0 * x[0], 1e13 * c * x[0], 0 * x[0]))},
    "Ms": lambda c: {"material": pair(Ms=lambda x: 4e5 + c * 1e12 * x[0])},
    "alpha": lambda c: {"material": pair(alpha=lambda t: 0.1 + c * 1e12 * t)},
    "sublattice": lambda c: {"terms": [llg.Zeeman(B=(0, 0, 1), sublattice=c - 1)]},
    "start": lambda c: {"m": (0, 0, 3 - 2 * c)},
    "count": lambda c: {"material": [IRON, FERRI, THREE][c]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_another_problem_is_not_resumed(mesh, folder, change):
    def run(choice):
        sim = llg.Simulation(mesh, **{"material": pair()} | CHANGES[change](choice))
        sim.run(4e-15, llg.PC2(2e-15), llg.Output(folder, resume=True))

    run(1)
    run(1)
    causes = {"count": "sublattices in .* was 2 and is now 3", "Ms": "start", "alpha": "damping"}
    cause = causes.get(change, change.split()[0])
    with pytest.raises(llg.InputError, match=f"other settings.*{cause}"):
        run(2)
