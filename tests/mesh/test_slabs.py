"""Large meshes, which no rank holds whole, are the same as those from rank 0."""

import dolfinx
import meshio
import numpy as np
import pytest
from helpers import WORLD, arrays, grid, halves

import llg_fenicsx as llg
from llg_fenicsx.mesh import readers, slabs
from llg_fenicsx.support.parallel import on_root


@pytest.fixture
def all_large(monkeypatch):
    return lambda: monkeypatch.setattr(slabs, "is_large", lambda comm, cells: True)


def test_a_structured_box(all_large):
    small = llg.box((7, 5, 3), 1, 1, structured=True)
    all_large()
    assert llg.box((7, 5, 3), 1, 1, structured=True).fingerprint == small.fingerprint


@pytest.mark.parametrize("writer", ["meshio", "dolfinx"])
def test_xdmf_with_regions(writer, folder, all_large, monkeypatch):
    mesh, path = halves(), folder / "bar.xdmf"
    points, cells, regions = arrays(mesh)
    if writer == "meshio":
        whole = meshio.Mesh(points, {"tetra": cells}, cell_data={"region": [regions]})
        on_root(WORLD, lambda: whole.write(path))
    else:
        own = np.arange(len(mesh.cell_regions), dtype=np.int32)
        tags = dolfinx.mesh.meshtags(mesh.dolfinx_mesh, 3, own, mesh.cell_regions.astype(np.int32))
        with dolfinx.io.XDMFFile(WORLD, path, "w") as file:
            file.write_mesh(mesh.dolfinx_mesh)
            file.write_meshtags(tags, mesh.dolfinx_mesh.geometry)
    small = llg.read_mesh(path, 1)
    all_large()
    monkeypatch.delattr(readers, "_read")
    large = llg.read_mesh(path, 1)
    assert large.fingerprint == small.fingerprint and large.regions == (1, 2)


@pytest.mark.parametrize(("fault", "cause"), [("touch", "never merged"), ("flat", "degenerate")])
def test_a_faulty_file_gets_the_usual_message(fault, cause, folder, all_large):
    points, cells = grid((3, 2, 2), 1)
    other = np.add(points, (3, 0, 0)) if fault == "touch" else points * (1, 1, 0) + 9
    whole = meshio.Mesh(
        np.vstack([points, other]), {"tetra": np.vstack([cells, cells + len(points)])}
    )
    on_root(WORLD, lambda: whole.write(folder / "two.xdmf"))
    all_large()
    with pytest.raises(llg.InputError, match=cause):
        llg.read_mesh(folder / "two.xdmf", 1)
