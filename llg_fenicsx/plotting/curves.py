"""The columns of a table, drawn against time or against the field of a loop."""

from collections.abc import Sequence

import numpy as np

from ..io.table import Table, has_sublattices
from ..support.errors import InputError
from ..support.types import Floats
from .figure import Picture, as_text

_MEANS = {f"m{axis}": rf"$\langle m_{axis} \rangle$" for axis in "xyz"}
_MEANS["m_parallel"] = r"$\langle m_\parallel \rangle$"
# The same for a table with sublattices, and the labels of its panels.
_SUBLATTICE_MEANS = _MEANS | {f"n{axis}": rf"$\langle n_{axis} \rangle$" for axis in "xyz"}
_SUBLATTICE_MEANS |= {
    f"m{i}{axis}": rf"$\langle m_{{{i}{axis}}} \rangle$" for i in range(3) for axis in "xyz"
}
_VECTORS = {"n": "Néel vector", **{f"m{i}": f"sublattice {i}" for i in range(3)}}
_FEW_ROWS = 30  # a shorter table gets a dot for each row
_UNITS = {"t": "s", "dt": "s", "max_angle": "°", "shift": "m"}
_UNITS |= {f"H{end}": "A/m" for end in ("", *"xyz")}


def _is_loop(table: Table) -> bool:
    """Whether the table is of a hysteresis loop, in which the time stands still."""
    swept = any(name.endswith("_swept") and np.isfinite(table[name]).any() for name in table)
    if "t" not in table:
        return "B_reversal" in table
    return np.ptp(table["t"]) == 0 and (swept or len(table) > 1)


def _swept_column(table: Table) -> str:
    """Return the column of the field that changes most, as B or H, whichever the user gave."""
    for names in ("B_swept Bx_swept By_swept Bz_swept", "H_swept Hx_swept Hy_swept Hz_swept", "H"):
        if found := [name for name in names.split() if name in table]:
            return max(found, key=lambda name: np.nanstd(table[name]))
    fields = [name for name in ("Hx", "Hy", "Hz") if name in table]
    return max(fields, key=lambda name: np.ptp(table[name]), default="t")


def _abscissa(table: Table, name: str) -> tuple[Floats, str]:
    """Return a column for the horizontal axis, in a readable unit, and its label."""
    values, short = table[name], name.removesuffix("_swept")
    if values.dtype.kind == "U":  # the names that an ensemble ran through
        return values, name
    reach = np.nanmax(abs(values))
    if name == "t":
        factor, unit = (1e12, " (ps)") if reach < 1e-9 else (1e9, " (ns)")
        return (values * factor, f"time{unit}") if reach < 1e-3 else (values, "time")
    if short in ("H", "Hx", "Hy", "Hz"):
        return values / 1e3, f"{short} (kA/m)"
    if name != short and name[0] == "B":
        return (values * 1e3, f"{short} (mT)") if reach < 1 else (values, f"{short} (T)")
    return values, name


def _panel(table: Table, name: str) -> str:
    """The label of the panel that a column belongs in."""
    if name in _SUBLATTICE_MEANS and has_sublattices(table):
        return _VECTORS.get(name[:-1], "net moment")
    if name in _MEANS:
        return ""
    if name in ("E_total", "E_sublattices") and has_sublattices(table):
        return "energy that includes J (J)"  # its constant part would flatten all other curves
    if name.startswith("E_"):
        return "energy (J)"
    if name in _UNITS:
        return f"{'H' if name[0] == 'H' else name} ({_UNITS[name]})"
    return name[:-2] if name[-2:] in ("_x", "_y", "_z") else name


def _chosen(table: Table, columns: str | Sequence[str] | None) -> list[str]:
    """Return the columns to draw. The name of a vector stands for its three components."""
    if columns is None:
        if _is_loop(table):
            return ["m_parallel"] if "m_parallel" in table else ["mx", "my", "mz"]
        usual = [name for name in table if name in ("mx", "my", "mz") or name.startswith("E_")]
        usual = ["nx", "ny", "nz", *usual] if has_sublattices(table) else usual
        return usual or [name for name in list(table)[1:] if table[name].dtype.kind != "U"]
    names = []
    for name in [columns] if isinstance(columns, str) else columns:
        parts = [part for axis in "xyz" if (part := f"{name}_{axis}") in table]
        parts = parts or [part for axis in "xyz" if (part := f"{name}{axis}") in table]
        names += [name] if name in table or not parts else parts
    return names


def curves(table: Table, columns: str | Sequence[str] | None, x: str | None) -> Picture:
    """Draw the figure of `plot_table`."""
    if not len(table):
        raise InputError("The table has no rows yet.")
    is_loop = _is_loop(table)
    x = x or (_swept_column(table) if is_loop else table.columns[0])
    names = _chosen(table, columns)
    if not names or (missing := [name for name in (*names, x) if name not in table]):
        problem = f"has no column {missing[0]!r}" if names else "needs a column to draw"
        raise InputError(f"The table {problem}. It has {', '.join(table)}.")
    panels = list(dict.fromkeys(_panel(table, name) for name in names))
    means = _SUBLATTICE_MEANS if has_sublattices(table) else _MEANS
    along, label = _abscissa(table, x)
    # A NaN lifts the pen between two reversal curves.
    turns = np.nan_to_num(table["B_reversal"]) if "B_reversal" in table else np.zeros(1)
    breaks = 1 + np.flatnonzero(np.diff(turns))
    along = np.insert(along, breaks, np.nan) if len(breaks) else along
    picture = Picture(figsize=(7, 1.8 + 1.9 * len(panels)), dpi=130, layout="constrained")
    rows = picture.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(rows, panels, strict=True):
        own = [name for name in names if _panel(table, name) == panel]
        marker = "." if is_loop or len(table) < _FEW_ROWS else ""
        values = (np.insert(table[n], breaks, np.nan) if len(breaks) else table[n] for n in own)
        lines = [axes.plot(along, each, marker=marker)[0] for each in values]
        as_text(axes.yaxis.label, panel)
        if len(own) == 1 and own[0] in means:
            axes.set_ylabel(means[own[0]], parse_math=True)
        elif len(own) > 1 or not panel.startswith(own[0]):
            labels = [means.get(name, "column") for name in own]
            legend = axes.legend(lines, labels, loc="center left", bbox_to_anchor=(1, 0.5))
            for text, name in zip(legend.get_texts(), own, strict=True):
                if name not in means:
                    as_text(text, name.removeprefix("E_"))
        axes.grid(alpha=0.3)
    as_text(rows[-1].xaxis.label, label)
    if along.dtype.kind == "U":
        for tick in rows[-1].get_xticklabels():
            as_text(tick, tick.get_text())
    return picture
