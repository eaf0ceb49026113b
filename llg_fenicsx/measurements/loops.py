"""The coercivity, the remanence and the energy product of a hysteresis loop.

With the magnetisation M along the applied field H, the field inside the magnet is H_i = H − N M,
and the induction is B = µ0 (H_i + M). The energy product is the largest −B H_i while the field
falls. Between two rows of the table, M is taken as linear in H.
"""

import itertools
import math
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from ..io.table import Table, has_sublattices
from ..support import checks, units
from ..support.errors import InputError, ResolutionWarning
from ..support.parallel import warn
from ..support.types import Floats
from ..support.units import MU0

_JUMP = 0.5  # a change of m between two rows that may hide a switching event
_VAGUE = 0.02  # of the coercivity; a wider gap between the two fields around a jump is reported
_ZERO = 1e-9  # of the largest field, which is round-off, as in the middle of a linspace

type _Branch = tuple[Floats, Floats]  # H in A/m, which falls from row to row, and m along it


class LoopFigures(NamedTuple):
    """From `loop_figures`: `coercivity` and `remanence` in A/m, and `energy_product` in J/m³."""

    coercivity: float
    remanence: float
    energy_product: float


def _warn(message: str) -> None:
    warn(MPI.COMM_SELF, message, ResolutionWarning)


def _branches(H: Floats, m: Floats) -> list[_Branch]:
    """The first falling and the first rising branch that reach zero field, in the table's order.

    The rising one is mirrored, so that it falls too.
    """
    moves = np.flatnonzero(np.diff(H))
    signs = np.sign(np.diff(H)[moves])
    turns = [0, *moves[1:][np.diff(signs) != 0], len(H) - 1] if len(moves) else []
    found: dict[float, _Branch] = {}
    for start, stop in itertools.pairwise(turns):
        sign, rows = np.sign(H[start] - H[stop]), slice(start, stop + 1)
        if sign * H[start] > 0 >= sign * H[stop] or (H[start] == 0 and sign * m[start] > _JUMP):
            found.setdefault(sign, (sign * H[rows], sign * m[rows]))
    return list(found.values())


def _coercive_field(H: Floats, m: Floats) -> tuple[float, float]:
    """−H where m first passes zero, or NaN. Also the step of the field, if m jumps there."""
    crossings = np.flatnonzero((m[:-1] > 0) & (m[1:] <= 0))
    if not len(crossings):
        return math.nan, 0.0
    i = crossings[0]
    step, fall = H[i] - H[i + 1], m[i] - m[i + 1]
    return step * m[i] / fall - H[i], step * (fall > _JUMP)


def _energy_product(H: Floats, M: Floats, N: float) -> float:
    """The largest −B H_i on the branch, or NaN if the branch ends while that still grows."""
    inner = H - N * M
    B = MU0 * (inner + M)
    # Between two rows the product is a parabola, whose top may lie between them.
    dH, dB = np.diff(inner), np.diff(B)
    is_curved = dH * dB > 0
    tops = -(inner[:-1] * dB + B[:-1] * dH) / np.where(is_curved, 2 * dH * dB, np.inf)
    rows = np.append(np.arange(len(dH)) + np.clip(tops, 0, 1), np.arange(len(H)))
    inner_at, B_at = (np.interp(rows, np.arange(len(H)), column) for column in (inner, B))
    products = np.maximum(-inner_at, 0) * np.maximum(B_at, 0)
    is_cut_short = B[-1] > 0 and products[-1] >= products.max()
    return math.nan if is_cut_short else float(products.max())


def loop_figures(table: Table, Ms: float, N: float = 0) -> LoopFigures:
    """The `coercivity` and `remanence` in A/m, and the `energy_product` (BH)max in J/m³.

    The coercivity is the applied field at which M passes zero, and the remanence is M at zero
    applied field. Each is the mean over the falling and the rising branch, if the table has both.
    So for a loop with exchange bias the coercivity is half its width. The energy product is that of
    the first branch. A figure that the sweep does not reach is NaN, with a warning.

    Args:
        table: From `Simulation.hysteresis` with a `direction`, starting from saturation.
        Ms: In A/m. For several materials it is the mean over the volume. For `Sublattices` it
            is the sum of their Ms, to which the table's m is relative.
        N: The demagnetising factor along the field, by which the energy product is corrected. Give
            it if the simulation had a `StrayField`: 1/3 for a sphere or a cube.

    Example:
        >>> sim = llg.Simulation(mesh, permalloy, [llg.UniaxialAnisotropy(1e5, (1, 0, 0))])
        >>> B = np.linspace(0.2, -0.2, 9)
        >>> loop = sim.hysteresis(B=B, direction=(1, 1, 0), refine=1e-4)
        >>> figures = llg.loop_figures(loop, Ms=8e5)
        >>> print(f"{llg.MU0 * figures.coercivity:.3f} T, {figures.remanence / 8e5:.3f} Ms")
        0.125 T, 0.707 Ms
    """
    if not isinstance(table, Table):
        raise InputError(f"table must be a Table, as from hysteresis, not {table!r:.80}.")
    Ms, N = checks.positive("Ms", Ms), checks.between("N", N, 0, 1)
    units.MAGNETISATION.check(MPI.COMM_SELF, "Ms", Ms)
    # The table of a folder has the rows of all stages, with NaN in the columns that a stage lacks.
    in_forc = np.isfinite(table["B_reversal"]) if "B_reversal" in table else np.False_
    if in_forc.any() and ("H" not in table or not np.isfinite(table["H"][~in_forc]).any()):
        raise InputError("The table holds many reversal curves. Give one loop, from hysteresis.")
    if "H" not in table or "m_parallel" not in table:
        raise InputError(
            "The table needs the columns H and m_parallel, which hysteresis writes if it is given "
            f"a direction. It has {', '.join(table)}."
        )
    in_loop = np.isfinite(table["H"]) & np.isfinite(table["m_parallel"]) & ~in_forc
    H, m = table["H"][in_loop], table["m_parallel"][in_loop]
    if has_sublattices(table) and (reach := float(abs(m).max(initial=0))):
        m, Ms = m / reach, Ms * reach  # a reversal may change the net moment by far less than 2
    H = np.where(abs(H) > _ZERO * abs(H).max(initial=0), H, 0.0)
    if not (branches := _branches(H, m)):
        raise InputError(
            "The field never comes back from saturation to zero in this table. Sweep it from a "
            "large value to the opposite one."
        )

    remanence = Ms * np.mean([np.interp(0, -H, m) for H, m in branches])
    found = [each for each in (_coercive_field(*b) for b in branches) if not math.isnan(each[0])]
    coercivity, step = np.mean(found, axis=0) if found else (math.nan, 0.0)
    if not found:
        _warn("M does not change its sign in this sweep, so the coercivity is NaN.")
    elif step > _VAGUE * abs(coercivity):
        _warn(
            f"M jumps between two fields that are {step:.3g} A/m apart, and the coercivity of "
            f"{coercivity:.3g} A/m is only known that well. Give hysteresis a smaller refine=."
        )
    product = _energy_product(branches[0][0], Ms * branches[0][1], N)
    if math.isnan(product):
        _warn("The sweep ends before −B H is largest, so the energy product is NaN.")
    return LoopFigures(float(coercivity), float(remanence), product)
