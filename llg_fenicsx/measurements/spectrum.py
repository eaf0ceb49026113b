"""The power spectrum of a column of a table."""

import numpy as np

from ..io.table import Table, has_sublattices
from ..support.errors import InputError
from ..support.types import Floats

_FEWEST_ROWS = 8
_PADDING = 8  # the signal is padded with zeros to this many times its length, to interpolate peaks
_SAME_TIME = 1e-6  # two rows are at one time if they are closer than this share of the mean step
_MOST_SAMPLES = 16  # for each row, so that a burst of tiny steps cannot ask for a huge array


def spectrum(table: Table, column: str | None = None) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and the power of a column per Hz, from rows with any spacing.

    The column is resampled evenly by a cubic spline, its mean is removed, and a Hann window is
    applied. The power integrates to the column's variance. A run of length T separates peaks that
    are 2/T apart.

    Without a column, the powers of the three components of ⟨m⟩ are added. With `Sublattices`, those
    of the Néel vector are.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.Zeeman(B=(0, 0, 1))], m=(0.1, 0, 1))
        >>> frequencies, power = llg.spectrum(sim.run(0.3e-9), "mx")
        >>> print(f"{frequencies[power.argmax()] / 1e9:.0f} GHz")
        28 GHz
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal import periodogram

    if not isinstance(table, Table):
        raise InputError(f"table must be a Table, as from run or load().table, not {table!r:.80}.")
    if column is None:
        vector = "n" if has_sublattices(table) else "m"
        frequencies, powers = zip(*(spectrum(table, vector + axis) for axis in "xyz"), strict=True)
        return frequencies[0], np.sum(powers, axis=0)
    if missing := [name for name in ("t", column) if name not in table]:
        raise InputError(f"The table has no column {missing[0]!r}, only {', '.join(table)}.")
    t, values = table["t"], table[column]
    if (np.diff(t) < 0).any():
        raise InputError("The table's time runs backwards in places. Take one stage's rows.")
    if not np.isfinite(values).all():
        first = t[np.argmin(np.isfinite(values))]
        raise InputError(f"The column {column!r} is NaN or infinite at t = {first:g} s.")
    # Where stages meet, two rows may have one time.
    distinct = np.diff(t, append=np.inf) > _SAME_TIME * np.diff(t).sum() / max(len(t), 1)
    t, values = t[distinct], values[distinct]
    if len(t) < _FEWEST_ROWS:
        raise InputError(
            f"A spectrum needs rows at {_FEWEST_ROWS} times or more, and this table has {len(t)}."
        )
    count = min(round(np.ptp(t) / np.median(np.diff(t))) + 1, _MOST_SAMPLES * len(t))
    even, step = np.linspace(t[0], t[-1], count, retstep=True)
    return periodogram(CubicSpline(t, values)(even), 1 / step, "hann", _PADDING * count)
