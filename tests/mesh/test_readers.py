"""Mesh files, as programs write them and as people pass them on."""

import gzip

import dolfinx
import mesh_files as files
import meshio
import numpy as np
import pytest
import pyvista
from helpers import PROJECT, WORLD, arrays

import llg_fenicsx as llg
from llg_fenicsx.support.parallel import on_root

EACH_TEXT = pytest.mark.parametrize("text", files.TEXTS)
serial = pytest.mark.serial


def read(folder, content, name="mesh"):
    data = content.encode() if isinstance(content, str) else content
    on_root(WORLD, lambda: (folder / name).write_bytes(data))
    return llg.read_mesh(folder / name, 1)


def volumes(mesh):
    points, cells, regions = arrays(mesh)
    sizes = abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) / 6
    return {int(r): round(sizes[regions == r].sum(), 9) for r in np.unique(regions)}


def assert_is_the_bar(mesh):
    assert (mesh.num_vertices, mesh.num_cells, volumes(mesh)) == (16, 18, {1: 1, 2: 2})


@EACH_TEXT
def test_formats_are_told_apart_by_content(text, folder):
    mesh = read(folder, text(), "BAR.MSH")
    assert_is_the_bar(mesh)
    if text in (files.gmsh2, files.vol, files.abaqus, files.unv):
        assert mesh.region_names == {"Fe": 1, "soft layer": 2}


@serial
@EACH_TEXT
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "  \n").rstrip().encode(),
    ],
    ids=["windows", "utf-16", "gzip", "spaces"],
)
def test_the_way_a_text_was_saved_does_not_matter(text, saved, folder):
    assert_is_the_bar(read(folder, saved(text())))


@serial
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": True}),
        ("a.msh", {"file_format": "gmsh", "binary": True}),
        ("a.vtk", {"binary": False}),
        ("a.vtk", {"binary": True}),
        ("a.vtu", {"binary": False}),
        ("a.vtu", {"binary": True}),
        ("a.xdmf", {"data_format": "HDF"}),
        ("a.xdmf", {"data_format": "XML"}),
    ],
)
def test_files_that_meshio_writes(name, options, folder):
    meshio.write(folder / name, files.for_meshio(), **options)
    assert_is_the_bar(llg.read_mesh(folder / name, 1))


@serial
def test_binary_vtk_that_ends_with_its_data_as_gmsh_writes_it(folder):
    meshio.write(folder / "a.vtk", files.for_meshio(), "vtk42", binary=True)
    assert_is_the_bar(read(folder, (folder / "a.vtk").read_bytes()[:-1]))


@serial
@pytest.mark.parametrize("name", ["a.vtk", "a.vtu", "a.vtkhdf", "a.vtm"])
def test_files_that_vtk_writes(name, folder):
    grid = pyvista.UnstructuredGrid({pyvista.CellType.TETRA: files.CELLS}, files.POINTS)
    grid.cell_data["region"], grid.field_data["note"] = files.REGIONS, ["some text"]
    (pyvista.MultiBlock([grid]) if name == "a.vtm" else grid).save(folder / name)
    assert_is_the_bar(llg.read_mesh(folder / name, 1))


def test_the_pieces_that_dolfinx_writes_are_one_mesh(folder):
    domain = dolfinx.mesh.create_box(WORLD, [(0, 0, 0), (3, 1, 1)], (3, 1, 1))
    with dolfinx.io.VTKFile(WORLD, folder / "bar.pvd", "w") as file:
        file.write_mesh(domain)
    WORLD.Barrier()
    for path in (folder / "bar.pvd", next(folder.glob("*.pvtu"))):
        mesh = llg.read_mesh(path, 1)
        assert (mesh.num_vertices, mesh.num_cells, volumes(mesh)) == (16, 18, {0: 3})


@pytest.mark.parametrize(
    ("name", "counts", "volume"),
    [
        ("dolfinx_vtkfile.vtu", (53, 141), 800),
        ("vtk_metadata_block.vtk", (53, 141), 800),
        ("pyvista_region_int64.vtk", (4, 1), None),
        ("string_field.vtu", None, None),
    ],
)
def test_vtk_files_with_rare_parts(name, counts, volume):
    path = PROJECT / "tests/mesh/files" / name
    mesh, grid = llg.read_mesh(path, 1), pyvista.read(path)
    assert (mesh.num_vertices, mesh.num_cells) == (counts or (grid.n_points, grid.n_cells))
    assert mesh.volume == pytest.approx(volume or abs(grid.volume))
    assert "region" not in name or mesh.regions == (1,)


@serial
def test_the_message_for_a_damaged_file_is_short(folder):
    meshio.write(folder / "a.vtu", files.for_meshio())
    text = (folder / "a.vtu").read_text().replace("==", "?" * 100_000, 1)
    with pytest.raises(llg.InputError, match="damaged") as refusal:
        read(folder, text)
    assert len(str(refusal.value)) < 600


def test_xdmf_of_dolfinx_with_its_tags(folder):
    domain = dolfinx.mesh.create_box(WORLD, [(0, 0, 0), (3, 1, 1)], (3, 1, 1))
    cells = np.arange(domain.topology.index_map(3).size_local, dtype=np.int32)
    values = 1 + (dolfinx.mesh.compute_midpoints(domain, 3, cells)[:, 0] > 1).astype(np.int32)
    with dolfinx.io.XDMFFile(WORLD, folder / "bar.xdmf", "w") as file:
        file.write_mesh(domain)
        file.write_meshtags(dolfinx.mesh.meshtags(domain, 3, cells, values), domain.geometry)
    assert_is_the_bar(llg.read_mesh(folder / "bar.xdmf", 1))


def test_second_order_and_inverted_tetrahedra(folder):
    cells = files.CELLS[:, [1, 0, 2, 3, 0, 1, 2, 3, 0, 1]]
    assert_is_the_bar(read(folder, files.gmsh2(cells, kind=11)))


@serial
@pytest.mark.parametrize(
    ("text", "note", "expected"),
    [
        (files.gmsh4(("0", "1 2")), "6 cells are in no region", {0: 1, 2: 2}),
        (files.gmsh4(("2 1 5", "1 5")), "6 cells are listed twice", {1: 1, 5: 2}),
        (files.gmsh2(regions=files.REGIONS - 1), "6 cells are in no region", {0: 1, 1: 2}),
    ],
    ids=["loose", "twice", "zero"],
)
def test_cells_in_no_group_or_in_two_are_kept_once_with_a_warning(text, note, expected, folder):
    with pytest.warns(UserWarning, match=note):
        assert volumes(read(folder, text)) == expected


def element(kind, count):
    return f"99 {kind} 2 1 1 " + " ".join(map(str, files.TAGS[:count]))


REFUSED = {
    "prisms": files.gmsh2(more=[element(6, 6)]),
    "pyramids": files.gmsh2(more=[element(7, 5)]),
    "hexahedra": files.gmsh2(more=[element(5, 8)]),
    "only a surface": files.gmsh2(files.CELLS[:, :3], kind=2),
    "is empty": "\n",
    "none of Gmsh": "Dear colleague, the mesh is attached.\n",
    "surface or a geometry": "solid part\nendsolid\n",
    "claims 9000000000000 nodes": files.gmsh2().replace("$Nodes\n17", "$Nodes\n9000000000000"),
    "claims 9000000000000 points": files.neutral().replace("16", "9000000000000", 1),
    "claims 9000000000 points": (
        "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 9000000000 float\n"
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_used_is_refused_by_its_cause(cause, folder):
    with pytest.raises(llg.InputError, match=cause):
        read(folder, REFUSED[cause])


@serial
@EACH_TEXT
@pytest.mark.filterwarnings("error:.*may be truncated", "ignore:.*in no region")
def test_a_truncated_file_never_gives_a_smaller_magnet_silently(text, folder):
    content = text()
    for length in np.random.default_rng(0).integers(40, len(content), 25):
        try:
            mesh = read(folder, content[:length])
        except (llg.InputError, UserWarning):
            continue
        assert mesh.volume == pytest.approx(3), content[:length]
    with pytest.raises((llg.InputError, UserWarning), match="truncated"):
        read(folder, content[: len(content) // 2])
