"""Other projects' published files, against the counts in the table that comes with them."""

import re

import numpy as np
import pytest
from helpers import PERMALLOY

import llg_fenicsx as llg

pytestmark = pytest.mark.serial
CONTENTS = re.compile(
    r"^\| (\S+) \|.* (\d+) tets .*bodies (\d+), region tags \[(.*?)\].*volume ([\d.]+)(.*)\|$", re.M
)


def test_every_mesh(samples, subtests):
    listed = CONTENTS.findall((samples / "README.md").read_text())
    assert len(listed) == len(list((samples / "meshes").iterdir()))
    for name, cells, bodies, regions, volume, others in listed:
        with subtests.test(name):
            if "wedge" in others:
                with pytest.raises(llg.InputError, match="prisms and pyramids"):
                    llg.read_mesh(samples / "meshes" / name, 1)
                continue
            mesh = llg.read_mesh(samples / "meshes" / name, 1)
            assert (mesh.num_cells, mesh.num_bodies) == (int(cells), int(bodies))
            assert mesh.volume == pytest.approx(float(volume), rel=1e-6)
            if regions:
                assert mesh.regions == tuple(map(int, regions.split(",")))
            sim, trace = llg.Simulation(mesh, llg.Material.rescaled(1, 1), [llg.StrayField()]), 0
            for axis in np.eye(3):
                sim.m = axis
                trace += sim.energies()["stray"] / (llg.MU0 * mesh.volume / 2)
            assert trace == pytest.approx(1, abs=3e-4)


def test_the_s_state_of_oommf(samples):
    mesh = llg.box((500, 125, 3), 5, 1e-9, structured=True)
    sim = llg.Simulation(mesh, PERMALLOY, m=samples / "ovf" / "sp4_sstate_oommf_2.5nm.omf")
    assert sim.average() == pytest.approx((0.96672, 0.12575, 0), abs=1e-3)


def test_regular_and_irregular_files_of_one_vortex_agree(samples):
    mesh, files = llg.box((45, 45, 45), 5, 1e-9), sorted(samples.glob("ovf/oommf_sp3_vortex*"))
    irregular, regular = (llg.Simulation(mesh, PERMALLOY, m=file).m.x.array for file in files)
    np.testing.assert_allclose(irregular, regular, atol=1e-5)
    assert np.linalg.norm(regular.reshape(-1, 3).mean(axis=0)) < 0.5


def test_every_ovf_file_gives_unit_vectors_on_its_own_box(samples):
    for path in (samples / "ovf").iterdir():
        header = path.read_bytes()[:3000].decode("latin-1")
        low, high = (
            np.array([float(re.search(rf"# {axis}{end}: *(\S+)", header)[1]) for axis in "xyz"])
            for end in ("min", "max")
        )
        mesh = llg.box(high - low, (high - low).max() / 8, 1, structured=True)
        m = llg.Simulation(mesh, PERMALLOY, m=llg.read_state(path, shift=-low)).m.x.array
        np.testing.assert_allclose(np.linalg.norm(m.reshape(-1, 3), axis=1), 1, err_msg=path.name)


@pytest.mark.parametrize(
    ("name", "vertices", "cells", "volume"),
    [
        ("merrill.tec", 2137, 10919, 5.185786e-4),
        ("magpar.femsh", 369, 960, 10),
        ("feconv.vtu", 69, 224, 1),
        ("nastran.bdf", 446, 1813, 2),
        ("comsol.mphtxt", 18, 24, 2),
        ("exodus.exo", 34, 89, 1),
    ],
)
def test_the_formats_of_other_codes(name, vertices, cells, volume, samples):
    mesh = llg.read_mesh(samples / "refused" / name, 1)
    assert (mesh.num_vertices, mesh.num_cells) == (vertices, cells)
    assert mesh.volume == pytest.approx(volume, rel=1e-6)


def test_the_states_of_other_codes(samples):
    path = samples / "refused/merrill.tec"
    sim = llg.Simulation(llg.read_mesh(path, 1e-6), PERMALLOY, m=path)
    assert sim.average() == pytest.approx((0.0005, 0.2344, 0.2264), abs=1e-4)

    path = samples / "refused/nmag_state.vtk"
    sim = llg.Simulation(llg.read_mesh(path, 1e-9), PERMALLOY)
    with pytest.raises(llg.InputError, match="m_Py<>"):
        sim.m = path
    sim.m = llg.read_state(path, array="m_Py<>")
    assert sim.snapshot().m.mean(axis=0) == pytest.approx((0.795, 0.586, 0), abs=0.002)

    path = samples / "refused/oommf_unknown_unit.omf"
    header = path.read_bytes()[:3000].decode("latin-1")
    size = [5 * int(re.search(rf"{axis}nodes: *(\d+)", header)[1]) for axis in "xyz"]
    sim = llg.Simulation(llg.box(size, 5, 1e-9, structured=True), PERMALLOY, m=path)
    assert sim.average() == pytest.approx((-0.0039, 0.1175, -0.0017), abs=0.005)
