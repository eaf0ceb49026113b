"""OVF 1.0 and 2.0, the vector files of OOMMF and mumax3."""

import re
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.text import decode, numbers
from ..support.types import Floats
from .files import replacing
from .scattered import Cloud, Grid, from_points

LARGEST_IN_METRES = 1e-4

_CHECK_VALUES = {4: 1234567.0, 8: 123456789012345.0}  # these open binary data, and tell its order
_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9}
_DATA = re.compile(
    rb"#[ \t]*begin:[ \t]*data[ \t]+(?:text|binary[ \t]+([48]))[ \t]*(\r\n|\n|\r)", re.I
)


def is_ovf(data: bytes) -> bool:
    return re.search(rb"^[ \t]*#[ \t]*OOMMF", data[:500], re.I | re.M) is not None


def _unit(header: dict[str, str], given: float | None, size: float) -> float:
    """The file's unit of length in metres: the user's, or else the one in its header.

    If neither is known, coordinates whose `size` is tiny can only be in metres.
    """
    name = header.get("meshunit", "m")
    unit = given or _UNITS.get(name.lower()) or (1.0 if size < LARGEST_IN_METRES else None)
    if unit is None:
        raise InputError(
            f"its meshunit {name!r:.40} is unknown, and it is {size:g} of them across. Give their "
            "length in metres, as in read_state(path, unit=1e-9)"
        )
    return unit


def read_ovf(data: bytes, unit: float | None = None) -> Grid | Cloud:
    """The vectors in the content of an OVF file.

    An `InputError` has only a clause, such as "it is truncated". The caller adds the file's name.
    """
    start = _DATA.search(data)
    if start is None:
        raise InputError("it is truncated, or has no line '# Begin: Data Text' or 'Data Binary'")
    lines = re.findall(r"^\s*#([^:\n]+):([^#\n]*)", decode(data[: start.start()]), re.M)
    header = {re.sub(r"\s", "", key).lower(): value.strip() for key, value in lines}

    def entry(key: str, default: float | None = None) -> float:
        if not header.get(key) and default is None:
            raise InputError(f"its header lacks {key}")
        return float(numbers(header.get(key) or str(default))[0])

    def per_axis(key: str) -> Floats:
        return np.array([entry(axis + key) for axis in "xyz"])

    if entry("valuedim", 3) != 3:
        raise InputError(f"it has {header['valuedim']} values a cell, and m needs three")
    if entry("segmentcount", 1) != 1:
        raise InputError(f"it has {header['segmentcount']} segments, and a state is one")
    irregular = header.get("meshtype", "").lower() == "irregular"
    counts = np.array([entry("pointcount")]) if irregular else per_axis("nodes")
    if not ((counts >= 1).all() and counts.prod() <= len(data)):
        raise InputError(
            f"its header claims {counts.prod():.0f} cells, so it is truncated or damaged"
        )
    width = 6 if irregular else 3
    flat = _values(data[start.end() :], int(start[1] or 0), width * int(counts.prod()))
    rows = flat.reshape(-1, width)
    vectors = rows[:, -3:] * entry("valuemultiplier", 1)
    steps = np.array([entry(axis + "stepsize", 0) for axis in "xyz"])
    if irregular:
        unit = _unit(header, unit, float(abs(rows[:, :3]).max()))
        return from_points(rows[:, :3] * unit, vectors, steps * unit)
    if "xmin" in header:
        steps = np.where(steps == 0, (per_axis("max") - per_axis("min")) / counts, steps)
    if not ((steps > 0) | ((steps == 0) & (counts == 1))).all():
        raise InputError("its step sizes are not positive, and its bounds do not give them")
    # OOMMF places a grid by its bounds; some programs write a base that disagrees with them.
    bounded = "xmin" in header and np.allclose(
        per_axis("max") - per_axis("min"), counts * steps, 1e-3, 0
    )
    first = per_axis("min") + steps / 2 if bounded else per_axis("base")
    unit = _unit(header, unit, float((counts * steps).max()))
    values = vectors.reshape(*counts[::-1].astype(int), 3).transpose(2, 1, 0, 3)
    return Grid(first * unit, steps * unit, values)


def _values(body: bytes, size: int, count: int) -> Floats:
    """The `count` numbers of a data section. `size` is the bytes of one number, or 0 for text."""
    if not size:
        end = re.search(rb"#\s*end:\s*data", body, re.I)
        if end is None:
            raise InputError("it is truncated: there is no line '# End: Data'")
        values = numbers(re.sub(r"#.*", "", decode(body[: end.start()])))
        if len(values) != count:
            raise InputError(f"it has {len(values)} numbers where its header promises {count}")
        return values
    if len(body) < size * (count + 1):
        raise InputError(f"it is truncated: its header promises {count} numbers")
    if re.match(rb"\s*#\s*end", body[size * (count + 1) :][:40], re.I):
        for order in "<>":
            values = np.frombuffer(body, f"{order}f{size}", count + 1)
            if values[0] == _CHECK_VALUES[size]:
                return values[1:].astype(float)
    raise InputError("its binary data are truncated or damaged, perhaps by a transfer in text mode")


def write_ovf(
    path: Path, values: Floats, low: Floats, high: Floats, t: float, name: str = "m"
) -> None:
    """OVF 2.0 in binary, for values of shape (nx, ny, nz, 3) in a box."""
    counts = np.array(values.shape[:3])
    steps = (high - low) / counts
    grid = {"min": low, "max": high, "base": low + steps / 2, "stepsize": steps, "nodes": counts}
    lines = [
        *("OOMMF OVF 2.0", "Segment count: 1", "Begin: Segment", "Begin: Header"),
        f"Title: {name}",
        *(f"Desc: Total simulation time: {t!r} s", "meshtype: rectangular", "meshunit: m"),
        *(f"{axis}{key}: {grid[key][i]}" for key in grid for i, axis in enumerate("xyz")),
        *("valuedim: 3", f"valuelabels: {name}_x {name}_y {name}_z", "valueunits: 1 1 1"),
        *("End: Header", "Begin: Data Binary 8"),
    ]
    with replacing(path) as file:
        file.write("".join(f"# {line}\n" for line in lines).encode())
        data = np.append(_CHECK_VALUES[8], values.transpose(2, 1, 0, 3))  # x varies fastest
        file.write(data.astype("<f8").tobytes())
        file.write(b"\n# End: Data Binary 8\n# End: Segment\n")
