"""MED and Medit, which meshio reads once their headers have been checked."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.text import decode
from .raw import NO_REGION, RawMesh, check_count, choose_regions, refuse_solids

_COMPRESSION = 1100  # the most that zlib can shrink data
_MEDIT = {
    "Vertices": 3,
    "Tetrahedra": 5,
    "Prisms": 7,
    "Pyramids": 6,
    "Hexahedra": 9,
}  # numbers each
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


def _read(kind: str, data: bytes, name: str = "mesh") -> Any:
    import meshio

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        (path := Path(folder) / name).write_bytes(data)
        return getattr(meshio, kind).read(str(path))


def _convert(source: Any, wanted: str | None) -> RawMesh:
    solids = {index: block for index, block in enumerate(source.cells) if block.dim == 3}
    kinds = (re.sub(r"vtk_lagrange_|\d+", "", block.type.lower()) for block in solids.values())
    refuse_solids(
        _SOLIDS.get(kind, f"{kind} cells") for kind in kinds if not kind.startswith("tetra")
    )
    cells = np.vstack([np.empty((0, 4), int), *(block.data[:, :4] for block in solids.values())])
    arrays = {
        name: np.concatenate([blocks[index] for index in solids])
        for name, blocks in (source.cell_data.items() if solids else ())
    }
    return choose_regions(
        RawMesh(source.points, cells, np.full(len(cells), NO_REGION)), arrays, wanted
    )


def read_medit(data: bytes, *, binary: bool) -> RawMesh:
    if not binary:
        # meshio wants each keyword and each count on a line of its own.
        text = re.sub(r"#.*", "", decode(data))
        if not re.search(r"\bEnd\s*$", text) and not text.endswith("\n"):
            raise InputError("it is truncated: it ends within a line")
        words = re.split(r"\s*\b([A-Z][A-Za-z]{2,}\w*)\s*", text)
        lines = []
        for keyword, body in zip(words[1::2], words[2::2], strict=True):
            count, *rest = body.split(maxsplit=1) or [""]
            if keyword in ("MeshVersionFormatted", "Dimension"):
                # Version 1 would be read in single precision.
                lines.append(f"{keyword} {count if keyword == 'Dimension' else 2}")
            elif keyword in _MEDIT:
                check_count(
                    int(count), len("".join(rest).split()) // _MEDIT[keyword], keyword.lower()
                )
                lines += [keyword, count, *rest]
        data = "\n".join([*lines, "End", ""]).encode()
    return _convert(_read("medit", data, "mesh.meshb" if binary else "mesh.mesh"), None)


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
