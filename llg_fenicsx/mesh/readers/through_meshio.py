"""VTK, VTU and MED, which meshio reads once their headers have been checked."""

import contextlib
import io
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.text import decode
from ...support.types import Ints
from .raw import NO_REGION, RawMesh, check_count, refuse_solids

_COMPRESSION = 1100  # the most that zlib can shrink data
_REGION_ARRAYS = (
    r"gmsh:physical|regions?(_?ids?)?|materials?(_?ids?)?|cell_?entity_?ids|cell_tags"
    r"|(sub)?domains?|medit:ref|netgen:index"
)
_NOT_REGIONS = r"vtk.*|gmsh:geometrical"
_SOLIDS = {
    "hexahedron": "hexahedra",
    "voxel": "hexahedra",
    "wedge": "prisms",
    "pyramid": "pyramids",
}


def check_datasets(file: Any, size: int) -> None:
    def check(name: str, entry: Any) -> None:
        check_count(getattr(entry, "size", 0) or 0, _COMPRESSION * size, f"numbers in {name}")

    file.visititems(check)


def choose_regions(mesh: RawMesh, arrays: dict[str, Ints], wanted: str | None) -> RawMesh:
    """Take the regions from the wanted array, or else from the one that looks like them."""
    if wanted is not None and wanted not in arrays:
        raise InputError(f"it has no cell array {wanted!r} of whole numbers, only {list(arrays)}")
    plausible = [name for name in arrays if not re.fullmatch(_NOT_REGIONS, name, re.I)]
    likely = [name for name in plausible if re.fullmatch(_REGION_ARRAYS, name, re.I)]
    candidates = [wanted] if wanted is not None else likely or plausible
    if len(candidates) == 1:
        mesh.regions = arrays[candidates[0]].astype(np.int64)
    elif candidates:
        mesh.notes.append(
            f"any of {candidates} could be its regions, so none was taken; choose with regions="
        )
    return mesh


def _read(kind: str, data: bytes) -> Any:
    import meshio

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        (path := Path(folder) / "mesh").write_bytes(data)
        return getattr(meshio, kind).read(str(path))


def _convert(source: Any, wanted: str | None) -> RawMesh:
    solids = {index: block for index, block in enumerate(source.cells) if block.dim == 3}
    kinds = (re.sub(r"vtk_lagrange_|\d+", "", block.type.lower()) for block in solids.values())
    refuse_solids(
        _SOLIDS.get(kind, f"{kind} cells") for kind in kinds if not kind.startswith("tetra")
    )
    cells = np.vstack([np.empty((0, 4), int), *(block.data[:, :4] for block in solids.values())])
    arrays = {}
    for name, blocks in source.cell_data.items() if solids else ():
        values = np.concatenate([blocks[index] for index in solids]).ravel()
        if len(values) == len(cells) and (values == np.round(values)).all():
            arrays[name] = values
    return choose_regions(
        RawMesh(source.points, cells, np.full(len(cells), NO_REGION)), arrays, wanted
    )


def _require_all_cells(source: Any, declared: int) -> None:
    """meshio leaves out the cells whose type it does not know."""
    if (lost := declared - sum(map(len, source.cells))) > 0:
        refuse_solids([f"{lost} cells of an unknown type, such as voxels"])


def read_vtk(data: bytes, wanted: str | None) -> RawMesh:
    dataset = re.search(rb"^\s*DATASET\s+(\w+)", data[:2000], re.M | re.I)
    if dataset and dataset[1].upper() == b"POLYDATA":
        return RawMesh.empty()
    counts = re.findall(
        rb"^\s*(POINTS|CELLS|CELL_TYPES|CELL_DATA|POINT_DATA) +(\d+) *(\d*)", data, re.M
    )
    for what, *numbers in counts:
        check_count(max(int(number or 0) for number in numbers), len(data), what.decode().lower())
    if re.search(rb"[\r\n]\s*ASCII", data[:1000]):
        data = decode(data).encode()
    source = _read("vtk", data + b"\n")  # Gmsh ends its binary files without one
    _require_all_cells(
        source, max((int(count) for what, count, _ in counts if what == b"CELL_TYPES"), default=0)
    )
    return _convert(source, wanted)


def read_vtu(data: bytes, wanted: str | None) -> RawMesh:
    if not re.search(rb"""type=["']UnstructuredGrid""", data[:2000]):
        raise InputError("it is a VTK file, but not an unstructured grid in one .vtu file")
    if b"</VTKFile>" not in data[-2000:]:
        raise InputError("it is truncated: it does not end with </VTKFile>")
    counts = re.findall(rb"""NumberOf(Points|Cells)=["']\s*(\d+)""", data)
    for what, count in counts:
        check_count(int(count), _COMPRESSION * len(data), what.decode().lower())
    source = _read("vtu", data if b"<AppendedData" in data else decode(data).encode())
    _require_all_cells(source, sum(int(count) for what, count in counts if what == b"Cells"))
    mesh = _convert(source, wanted)
    if "llg_fenicsx" in source.field_data:
        mesh.names = json.loads(source.field_data["llg_fenicsx"].tobytes())["region_names"]
    return mesh


def read_med(data: bytes) -> RawMesh:
    """MED stores families: the cells that belong to one combination of named groups."""
    source = _read("med", data)
    mesh = _convert(source, None)
    mesh.regions[mesh.regions == 0] = NO_REGION
    families: dict[str, list[int]] = {}
    for family in np.unique(mesh.regions).tolist():
        for name in getattr(source, "cell_tags", {}).get(family, []):
            families.setdefault(name, []).append(family)
    for name, numbers in families.items():
        if len(numbers) == 1:
            mesh.names[name] = numbers[0]
        else:
            mesh.notes.append(f"its group {name!r} overlaps others, and is the regions {numbers}")
    return mesh
