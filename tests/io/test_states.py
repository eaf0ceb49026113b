"""States from other codes: they fit the magnet, or the user is told."""

import mesh_files as files
import numpy as np
import pytest
import pyvista
from helpers import PERMALLOY, WORLD, halves

import llg_fenicsx as llg
from llg_fenicsx.support.parallel import on_root


def written(path, text):
    on_root(WORLD, lambda: path.write_text(text))
    return path


def ovf(folder, values, unit="m", step=2e-9, flat=False):
    lines = ["OOMMF OVF 2.0", "meshtype: rectangular", f"meshunit: {unit}", "valuedim: 3"]
    for axis, count in zip("xyz", values.shape, strict=False):
        size = 0 if flat and axis == "z" else step
        lines += [f"{axis}base: {size / 2}", f"{axis}stepsize: {size}", f"{axis}nodes: {count}"]
    header = "".join(f"# {line}\n" for line in [*lines, "Begin: Data Text"])
    body = files.rows(values.transpose(2, 1, 0, 3).reshape(-1, 3))
    return written(folder / "m.ovf", f"{header}{body}# End: Data Text\n")


def average(state, mesh=None):
    return llg.Simulation(mesh or halves(), PERMALLOY, m=state).average()


ALONG_Y = np.tile([0.0, 1, 0], (4, 2, 2, 1))


def test_ovf_with_an_unknown_unit_or_a_zero_step(folder):
    assert average(ovf(folder, ALONG_Y, "unknown")) == pytest.approx((0, 1, 0))
    assert average(ovf(folder, ALONG_Y[:, :, :1], flat=True)) == pytest.approx((0, 1, 0))
    path = ovf(folder, ALONG_Y, "unknown", step=2)
    with pytest.raises(llg.InputError, match="unit=1e-9"):
        average(path)
    assert average(llg.read_state(path, unit=1e-9)) == pytest.approx((0, 1, 0))


@pytest.mark.filterwarnings("error::llg_fenicsx.ResolutionWarning")
def test_a_state_that_misses_the_magnet_is_named(folder):
    island = np.zeros((50, 2, 2, 3))
    island[-5:] = 0, 1, 0
    for values, shift in ((ALONG_Y, 2e-9), (ALONG_Y, 1e-7), (island, 0)):
        state = llg.read_state(ovf(folder, values), shift=(0, 0, shift))
        with pytest.raises((llg.InputError, llg.ResolutionWarning), match="shift="):
            average(state)


def test_a_tecplot_file_serves_as_m(folder):
    path = written(folder / "bar.tec", files.tecplot())
    assert average(path, llg.read_mesh(path, 1e-9)) == pytest.approx((0.6, 0, 0.8))


@pytest.mark.parametrize("where", ["point_data", "cell_data"])
@pytest.mark.parametrize("name", ["m.vti", "m.vtk", "m.vtu"])
def test_a_vtk_file_serves_as_m_and_among_arrays_the_user_chooses(where, name, folder):
    grid = pyvista.ImageData(dimensions=(9, 5, 5))
    grid = grid if name == "m.vti" else grid.to_tetrahedra(pass_data=False, pass_cell_ids=False)
    x = (grid if where == "point_data" else grid.cell_centers()).points[:, 0]
    getattr(grid, where)["M_Py"] = 8e5 * np.column_stack([np.cos(x / 8), np.sin(x / 8), 0 * x])
    getattr(grid, where)["H_ext"] = np.ones((len(x), 3))
    on_root(WORLD, lambda: grid.save(folder / name))
    with pytest.raises(llg.InputError, match=r"'M_Py'.*Choose one"):
        average(folder / name)
    found = average(llg.read_state(folder / name, array="M_Py"))
    assert found == pytest.approx((np.sin(1), 1 - np.cos(1), 0), abs=0.025)


def test_a_state_is_handed_on_where_a_region_is_empty():
    first = llg.Simulation(halves(), {"left": PERMALLOY, "right": None}, m=(3, 4, 0))
    second = llg.Simulation(halves(), {"left": PERMALLOY, "right": None}, m=first.m)
    assert second.average() == pytest.approx((0.6, 0.8, 0))
