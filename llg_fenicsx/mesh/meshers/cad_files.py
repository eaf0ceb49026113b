"""STEP, BREP and STL files, made ready for the mesher whichever way they were saved."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.text import decode, numbers
from ...support.types import Floats

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def tree_of(path: Path, data: bytes) -> list[Any]:
    """The file as the worker takes it. Its content is kept, so the file may change or go."""
    try:
        count = int.from_bytes(data[80:84], "little")
        if count and 0 <= len(data) - 84 - 50 * count < 50:
            return _surface(np.frombuffer(data, _FACET, count, 84)["corners"].astype(float))
        text = decode(data).strip()
        if "ISO-10303-21" in text[:1000]:
            if "END-ISO-10303-21" not in text[-1000:]:
                raise InputError("it is truncated: it does not end with END-ISO-10303-21")
            return ["file", "step", *_in_its_own_unit(text + "\n"), path.name]
        if "CASCADE Topology" in text[:1000]:
            return ["file", "brep", re.sub(r"[ \t]+\n", " \n", text) + "\n", 1.0, path.name]
        if re.search(r"^\s*facet\b", text[:2000], re.I | re.M):
            values = numbers(" ".join(re.findall(r"^\s*vertex\s(.*)", text, re.I | re.M)))
            if len(values) % 9 or "endsolid" not in text[-1000:].lower():
                raise InputError("it is truncated: it does not end with endsolid")
            return _surface(values.reshape(-1, 3, 3))
        raise InputError("it is not a whole STEP, BREP or STL file. For a mesh, use read_mesh")
    except InputError as error:
        raise InputError(f"Cannot read the shape {path}: {error}.") from None


def _in_its_own_unit(text: str) -> tuple[str, float]:
    """OpenCASCADE converts STEP to millimetres. This text and this factor leave the numbers be."""
    inches = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'INCH'", text, re.I)
    metric = r"SI_UNIT\s*\(\s*(\.\w+\.|\$)\s*,\s*\.METRE\."
    return (text, 1 / 25.4) if inches else (re.sub(metric, "SI_UNIT(.MILLI.,.METRE.", text), 1.0)


def _surface(corners: Floats) -> list[Any]:
    if not (len(corners) and np.isfinite(corners).all()):
        raise InputError("it has no triangles, or numbers that are not finite")
    points = corners.reshape(-1, 3)
    keys = np.round(points / (1e-7 * np.ptp(points, axis=0).max())) + 0.0
    _, first, triangles = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    triangles = triangles.reshape(-1, 3)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    edges = np.sort(np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2))
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    if (counts != 2).any():
        x, y, z = points[first][edges[np.argmax(counts != 2)]].mean(axis=0)
        raise InputError(
            f"its surface is not closed, or it branches, at ({x:.4g}, {y:.4g}, {z:.4g})"
        )
    return ["surface", points[first].tolist(), triangles.tolist()]
