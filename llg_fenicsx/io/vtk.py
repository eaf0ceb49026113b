"""VTK's XML formats: a piece (.vtu), the pieces of one time (.pvtu), and a series (.pvd)."""

import base64
import json
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, parse, tostring

import numpy as np

from ..numerics.arrays import kernel
from ..numerics.vec3 import cross, dot, load, sub
from ..support.errors import InputError
from ..support.types import Bools, Floats, Ints
from .files import write_text

FORMAT = 2  # of a file with sublattices, whose m is the net moment and no direction
_FERROMAGNET_FORMAT = 1  # so that earlier releases open those files
_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}
_TETRAHEDRON = 10


def _declare(parent: Element, tag: str, name: str, values: Any) -> Element:
    kind, components = _TYPES[values.dtype.name], str(values.shape[1] if values.ndim > 1 else 1)
    return SubElement(parent, tag, type=kind, Name=name, NumberOfComponents=components)


def _array(parent: Element, name: str, values: Any) -> Element:
    element = _declare(parent, "DataArray", name, values)
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel().view(np.uint8).data
    packed = zlib.compress(raw, 1)
    sizes = np.array([1, len(raw), len(raw), len(packed)], dtype="<u8")
    element.set("format", "binary")
    element.text = (base64.b64encode(sizes.tobytes()) + base64.b64encode(packed)).decode()
    return element


def _document(kind: str, **attributes: str) -> tuple[Element, Element]:
    root = Element("VTKFile", type=kind, version="1.0", byte_order="LittleEndian")
    root.attrib.update(header_type="UInt64", compressor="vtkZLibDataCompressor")
    return root, SubElement(root, kind, attributes)


def _save(path: Path, root: Element) -> None:
    indent(root)
    body = tostring(root, encoding="us-ascii").decode()
    write_text(path, f'<?xml version="1.0"?>\n{body}\n')


def shown_by_default(fields: Collection[str]) -> str:
    """The name of the vectors for a viewer to show: the Néel vector if there is one, or else m."""
    return "n" if "n" in fields else "m"


def cell_arrays(Ms: Floats | None) -> dict[str, Floats]:
    """Ms by its names in a file. With a column for each sublattice, ``Ms`` is their sum."""
    if Ms is None:
        return {}
    if (Ms := np.asarray(Ms, dtype=float)).ndim == 1:
        return {"Ms": Ms}
    return {"Ms": Ms.sum(axis=1)} | {f"Ms{number}": own for number, own in enumerate(Ms.T)}


def _add_field_data(grid: Element, fields: Collection[str], about: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT if "m0" in fields else _FERROMAGNET_FORMAT, **about})
    data = SubElement(grid, "FieldData")
    arrays = {"TimeValue": np.array([float(about["t"])])}
    arrays["llg_fenicsx"] = np.frombuffer(text.encode(), "u1")
    for name, values in arrays.items():
        _array(data, name, values).set("NumberOfTuples", str(len(values)))


@kernel
def _is_flipped(points: Floats, cells: Ints) -> Bools:
    flipped = np.empty(len(cells), np.bool_)
    for i in range(len(cells)):
        first = load(points, cells[i, 0])
        a, b = sub(load(points, cells[i, 1]), first), sub(load(points, cells[i, 2]), first)
        flipped[i] = dot(cross(a, b), sub(load(points, cells[i, 3]), first)) < 0
    return flipped


def positively_oriented(points: Floats, cells: Ints) -> Ints:
    """VTK's filters expect a positive volume."""
    flipped = _is_flipped(points, cells)
    return np.where(flipped[:, None], cells[:, [0, 1, 3, 2]], cells)


class Piece:
    """Some cells, encoded once for all the snapshots of them. Ms is optional in this format."""

    def __init__(
        self, points: Floats, ids: Ints, cells: Ints, regions: Ints, Ms: Floats | None = None
    ) -> None:
        self._counts = {"NumberOfPoints": str(len(points)), "NumberOfCells": str(len(cells))}
        self._ids = ids
        self._parts = Element("Points"), Element("Cells"), Element("CellData")
        _array(self._parts[0], "Points", points)
        cells = positively_oriented(points, cells)
        _array(self._parts[1], "connectivity", cells.ravel())
        _array(self._parts[1], "offsets", 4 * np.arange(1, len(cells) + 1))
        _array(self._parts[1], "types", np.full(len(cells), _TETRAHEDRON, dtype=np.uint8))
        _array(self._parts[2], "region", regions)
        for name, values in cell_arrays(Ms).items():
            _array(self._parts[2], name, values)

    def write(self, path: Path, fields: dict[str, Floats], about: dict[str, Any]) -> None:
        root, grid = _document("UnstructuredGrid")
        _add_field_data(grid, fields, about)
        piece = SubElement(grid, "Piece", self._counts)
        piece.extend(self._parts)
        data = SubElement(piece, "PointData", Vectors=shown_by_default(fields))
        for name, values in {**fields, "vertex": self._ids}.items():
            _array(data, name, values)
        _save(path, root)


def write_pieces_index(
    path: Path, pieces: list[str], fields: list[str], Ms: Floats, about: dict[str, Any]
) -> None:
    root, grid = _document("PUnstructuredGrid", GhostLevel="0")
    _add_field_data(grid, fields, about)
    vectors, numbers = np.empty((0, 3)), np.empty(0, dtype=np.int64)
    _declare(SubElement(grid, "PPoints"), "PDataArray", "Points", vectors)
    on_cells = SubElement(grid, "PCellData")
    _declare(on_cells, "PDataArray", "region", numbers)
    for name, values in cell_arrays(Ms[:0]).items():
        _declare(on_cells, "PDataArray", name, values)
    data = SubElement(grid, "PPointData", Vectors=shown_by_default(fields))
    for name in fields:
        _declare(data, "PDataArray", name, vectors)
    _declare(data, "PDataArray", "vertex", numbers)
    for piece in pieces:
        SubElement(grid, "Piece", Source=piece)
    _save(path, root)


def read_pieces_index(path: Path) -> list[Path]:
    return [path.parent / piece.attrib["Source"] for piece in parse(path).iter("Piece")]


def write_series(path: Path, entries: list[tuple[float, str]]) -> None:
    root, collection = _document("Collection")
    for time, file in entries:
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=file)
    _save(path, root)


def read_series(path: Path) -> list[tuple[float, str]]:
    if not path.exists():
        return []
    try:
        entries = parse(path).iter("DataSet")
        return [(float(entry.attrib["timestep"]), entry.attrib["file"]) for entry in entries]
    except (ParseError, KeyError, ValueError) as error:
        raise InputError(f"The list of snapshots {path} is damaged: {error}.") from None
