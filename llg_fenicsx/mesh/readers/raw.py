"""What every reader returns, and the tools they share.

Readers raise `InputError` with a clause, before which `read_mesh` puts the name of the file.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...support.errors import InputError
from ...support.text import decode, numbers
from ...support.types import Floats, Ints

_REGION_ARRAYS = (
    r"gmsh:physical|regions?(_?ids?)?|materials?(_?ids?)?|cell_?entity_?ids|cell_tags"
    r"|(sub)?domains?|medit:ref|netgen:index|sd|objectid"
)
_NOT_REGIONS = r"vtk.*|gmsh:geometrical"
NO_REGION = np.iinfo(np.int64).min
SOLIDS_BY_NODES = {
    5: "pyramids",
    13: "pyramids",
    6: "prisms",
    12: "prisms",
    15: "prisms",
    8: "hexahedra",
    20: "hexahedra",
}


@dataclass
class RawMesh:
    """Tetrahedra by their corners. A cell is listed once for each group that it is in."""

    points: Floats
    cells: Ints
    regions: Ints
    names: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # for the user
    other_solids: list[str] = field(default_factory=list)  # kinds of cell that were left out
    # Each array of vectors, with the places of its values: the points, or the cells' centres.
    vectors: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> "RawMesh":
        return cls(np.empty((0, 3)), np.empty((0, 4), int), np.empty(0, int))


def choose_regions(
    mesh: RawMesh, arrays: Mapping[str, Floats | Ints], wanted: str | None
) -> RawMesh:
    """Take the regions from the wanted cell array, or else from the one that looks like them."""
    names = [
        name
        for name, values in arrays.items()
        if values.size == len(mesh.cells) and (values == np.round(values)).all()
    ]
    if wanted is not None and wanted not in names:
        raise InputError(f"it has no cell array {wanted!r} of whole numbers, only {names!s:.200}")
    plausible = [name for name in names if not re.fullmatch(_NOT_REGIONS, name, re.I)]
    likely = [name for name in plausible if re.fullmatch(_REGION_ARRAYS, name, re.I)]
    candidates = [wanted] if wanted is not None else likely or plausible
    if len(candidates) == 1:
        mesh.regions = arrays[candidates[0]].ravel().astype(np.int64)
    elif candidates:
        mesh.notes.append(
            f"any of {candidates!s:.200} could be its regions, so none was taken; choose with "
            "regions="
        )
    return mesh


def vectors_among(arrays: Mapping[str, Floats], places: Floats) -> dict[str, tuple[Floats, Floats]]:
    """The arrays of three components, and those that three scalars such as Mx, My, Mz make up."""
    found = {name: values for name, values in arrays.items() if values.shape[1:] == (3,)}
    for name in arrays:
        if parts := re.fullmatch(r"(.*?)([_ ]?)([xX])(\W.*)?", name):
            stem, joint, x, rest = parts.groups("")
            names = [stem + joint + axis + rest for axis in ("xyz" if x == "x" else "XYZ")]
            if stem and all(n in arrays and arrays[n].size == len(places) for n in names):
                found.setdefault(stem + rest, np.column_stack([arrays[n] for n in names]))
    return {name: (places, values) for name, values in found.items()}


def merge_coincident(mesh: RawMesh) -> RawMesh:
    """For a mesh in pieces, each of which has its own copy of the points between them."""
    _, first, index = np.unique(mesh.points + 0.0, axis=0, return_index=True, return_inverse=True)
    mesh.cells = first[index.ravel()][mesh.cells]
    return mesh


def refuse_solids(kinds: Iterable[str]) -> None:
    """Skipping such cells would leave holes in the magnet."""
    if found := sorted(set(kinds)):
        raise InputError(
            f"it has {' and '.join(found)}, and only tetrahedra are supported. Mesh it again "
            "without recombination or boundary layers"
        )


def whole(values: Floats) -> Ints:
    if not (np.isfinite(values) & (values == np.round(values))).all():
        raise InputError("it is damaged: a count or a node number is not a whole number")
    return values.astype(np.int64)


def check_count(count: float, room: int, what: str) -> int:
    """A count from a header, before any memory is taken for it."""
    if not 0 <= count <= room or count != int(count):
        raise InputError(
            f"it is truncated or damaged: it claims {count:.0f} {what}, and is too short for them"
        )
    return int(count)


def positions(tags: Ints, wanted: Ints, what: str = "node") -> Ints:
    """Where the wanted tags are among the tags, which may have gaps and any order."""
    order = np.argsort(tags, kind="stable")
    if len(repeated := tags[order][1:][np.diff(tags[order]) == 0]):
        raise InputError(f"it defines {what} {repeated[0]} twice")
    if wanted.size and not np.isin(wanted, tags).all():
        raise InputError(
            f"it refers to {what} {np.setdiff1d(wanted, tags)[0]}, which it does not define"
        )
    return order[np.searchsorted(tags, wanted, sorter=order)]


def from_rows(nodes: Floats, tetrahedra: list[list[int]] | Ints) -> RawMesh:
    """From rows of (tag, x, y, z), and rows of (region, four node tags)."""
    rows = np.array(tetrahedra, dtype=np.int64).reshape(-1, 5)
    return RawMesh(nodes[:, 1:4], positions(whole(nodes[:, 0]), rows[:, 1:]), rows[:, 0])


def with_groups(
    points: Floats, cells: Ints, groups: Mapping[int, Ints], names: dict[str, int]
) -> RawMesh:
    """From the cells of each group, which may overlap or leave cells out."""
    members = np.concatenate([np.empty(0, np.int64), *groups.values()])
    loose = np.setdiff1d(np.arange(len(cells)), members)
    regions = np.repeat([*groups, NO_REGION], [*map(len, groups.values()), len(loose)])
    return RawMesh(points, cells[np.append(members, loose)], regions, names)


class Lines:
    """The lines of a text that are neither blank nor comments, read one after the other."""

    def __init__(self, data: bytes, comment: str | None = "#", *, keep_blank: bool = False) -> None:
        lines = [
            line for line in map(str.strip, decode(data).strip().split("\n")) if line or keep_blank
        ]
        self._lines = [line for line in lines if not (comment and line.startswith(comment))]
        self._next = 0

    def seek(self, keyword: str) -> bool:
        """Move behind the first line that is this keyword, if there is one."""
        found = keyword in self._lines
        if found:
            self._next = self._lines.index(keyword) + 1
        return found

    def take(self, count: float, what: str) -> list[str]:
        start = self._next
        self._next += check_count(count, len(self._lines) - start, what)
        return self._lines[start : self._next]

    @property
    def left(self) -> int:
        return len(self._lines) - self._next

    def rest(self) -> list[str]:
        return self._lines[self._next :]

    def counted(self, what: str) -> list[str]:
        """A line with a count, and then as many lines."""
        if self._next == len(self._lines):
            raise InputError(f"it is truncated: it ends before its {what}")
        return self.take(numbers(self.take(1, what)[0])[0], what)


def table(lines: list[str], columns: int, what: str) -> Floats:
    values = numbers(" ".join(lines))
    if len(values) != len(lines) * columns:
        raise InputError(
            f"it is truncated or damaged: its {what} do not all have {columns} numbers"
        )
    return values.reshape(-1, columns)


def integers(line: str) -> list[int]:
    try:
        return list(map(int, line.split()))
    except ValueError:
        return whole(numbers(line)).tolist()
