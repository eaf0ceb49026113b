"""The two formats that end in ``.inp``: AVS UCD, which magpar uses, and Abaqus."""

import re
from collections import defaultdict

import numpy as np

from ...support.errors import InputError
from ...support.types import Floats
from .raw import (
    SOLIDS_BY_NODES,
    Lines,
    RawMesh,
    check_count,
    from_rows,
    integers,
    positions,
    refuse_solids,
    table,
    with_groups,
)

_AVS_SOLIDS = {"hex": "hexahedra", "prism": "prisms", "pyr": "pyramids"}


def read_avs(data: bytes) -> RawMesh:
    lines = Lines(data)
    points, cells, *_ = integers(lines.take(1, "header lines")[0].replace("???", "0"))
    nodes = table(lines.take(points, "nodes"), 4, "nodes")
    rows, solids = [], set()
    for line in lines.take(cells, "cells"):
        _, region, kind, *corners = line.split()
        kind = kind.lower().removesuffix("2")
        if kind == "tet" and len(corners) in (4, 10):
            rows.append(integers(" ".join([region, *corners[:4]])))
        elif kind in _AVS_SOLIDS:
            solids.add(_AVS_SOLIDS[kind])
        elif kind not in ("pt", "line", "tri", "quad"):
            raise InputError(f"it is truncated or damaged: {line[:60]!r} is not a cell")
    refuse_solids(solids)
    return from_rows(nodes, rows)


def read_abaqus(data: bytes) -> RawMesh:
    """One part, with its element sets as regions. meshio mixes up the sets of several blocks."""
    lines = Lines(data, comment="**")
    text = "\n".join(lines.rest())
    if len(re.findall(r"^\*(?:part|instance)\b", text, re.I | re.M)) > 2 or re.search(
        r"^\*include", text, re.I | re.M
    ):
        raise InputError(
            "it is an Abaqus assembly of several parts or files. Export one merged part"
        )
    nodes: list[Floats] = [np.empty((0, 4))]
    elements, solids = [np.empty((0, 5), int)], set()
    sets: dict[str, list[int]] = defaultdict(list)
    keyword, used = "", np.empty(0, int)
    for block in re.split(r"^\*", text, flags=re.M)[1:]:
        heading, _, body = block.partition("\n")
        keyword, *words = (word.strip() for word in heading.split(","))
        options = {
            key.strip().lower(): value.strip(' "')
            for key, _, value in (w.partition("=") for w in words)
        }
        keyword, rows = keyword.lower(), body.replace(",", " ").splitlines()
        if keyword == "node":
            nodes.append(table(rows, 4, "nodes"))
        elif keyword == "element" and (kind := re.match(r"[A-Z]*3D(\d+)", options["type"].upper())):
            count = int(kind[1])
            if not re.match("(D|A|Q)?C3D", options["type"].upper()):
                continue  # a truss or a membrane
            if count not in (4, 10):
                solids.add(SOLIDS_BY_NODES.get(count, f"{options['type']} elements"))
                continue
            values = integers(" ".join(rows))
            if len(values) % (count + 1):
                raise InputError("it is truncated or damaged: an element lacks nodes")
            listed = np.reshape(values, (-1, count + 1))
            elements.append(listed[:, :5])
            used = np.union1d(used, listed[:, 1:])
            if "elset" in options:
                sets[options["elset"]] += elements[-1][:, 0].tolist()
        elif keyword == "elset" and "internal" not in options:
            sets[options["elset"]] += _members(rows, sets, "generate" in options, len(data))
    refuse_solids(solids)
    tetrahedra, points = np.vstack(elements), np.vstack(nodes)
    cells = positions(points[:, 0].astype(np.int64), tetrahedra[:, 1:])
    # Gmsh writes a set for each geometrical volume beside those that the user named.
    named = {name: tags for name, tags in sets.items() if not re.fullmatch(r"Volume\d+", name)}
    groups = {name: np.flatnonzero(np.isin(tetrahedra[:, 0], tags)) for name, tags in sets.items()}
    groups = {name: members for name, members in groups.items() if len(members)}
    groups = {name: members for name, members in groups.items() if name in named} or groups
    names = {name: number for number, name in enumerate(groups, start=1)}
    mesh = with_groups(points[:, 1:], cells, dict(enumerate(groups.values(), start=1)), names)
    # The format has no counts and no end mark, so spare nodes are the only sign of a cut.
    if keyword == "element" and (spare := np.setdiff1d(points[:, 0], used).size):
        mesh.notes.append(f"{spare} nodes are in no tetrahedron; the file may be truncated")
    return mesh


def _members(rows: list[str], sets: dict[str, list[int]], generate: bool, room: int) -> list[int]:
    members: list[int] = []
    for row in rows:
        if generate:
            first, last, step, *_ = *integers(row), 1
            check_count((last - first) // step, room, "elements in a set")
            members += range(first, last + 1, step)
        else:
            members += [tag for word in row.split() for tag in sets.get(word) or integers(word)]
    return members
