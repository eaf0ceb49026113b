"""Values to compare with: OOMMF's curves for µMAG 4, and the demagnetising factors of a box."""

import math
from collections.abc import Sequence
from pathlib import Path

from ...support import checks
from ..table import Table, read_table


def mumag4_reference(field: int = 1) -> Table:
    """⟨m⟩(t) of µMAG standard problem 4, for field 1 (3 ns) or field 2 (1 ns).

    Computed for this project with NIST's OOMMF 2.1a0, on cells of 2.5 × 2.5 × 3 nm, with RKF54,
    from the S-state that OOMMF ships.

    Example:
        >>> oommf = llg.mumag4_reference(field=1)
        >>> print(f"{oommf['t'][np.argmax(oommf['mx'] < 0)]:.2g} s")  # when the film switches
        1.4e-10 s
    """
    return read_table(
        Path(__file__).with_name(f"mumag4_field{checks.one_of('field', field, (1, 2))}_oommf.csv")
    )


def box_demagnetising_factors(size: Sequence[float]) -> tuple[float, float, float]:
    """Nx, Ny and Nz of a uniformly magnetised box, by Aharoni's closed form."""
    x, y, z = size
    return _along_last(y, z, x), _along_last(z, x, y), _along_last(x, y, z)


def _along_last(a: float, b: float, c: float) -> float:
    ab, bc, ac, abc = math.hypot(a, b), math.hypot(b, c), math.hypot(a, c), math.hypot(a, b, c)

    def log(r: float, s: float) -> float:
        return math.log((r - s) / (r + s))

    terms = (
        (b * b - c * c) / (2 * b * c) * log(abc, a) + (a * a - c * c) / (2 * a * c) * log(abc, b),
        -b / (2 * c) * log(ab, a) - a / (2 * c) * log(ab, b),
        c / (2 * a) * log(bc, b) + c / (2 * b) * log(ac, a),
        2 * math.atan(a * b / (c * abc)),
        (a**3 + b**3 - 2 * c**3 + (a * a + b * b - 2 * c * c) * abc) / (3 * a * b * c),
        c / (a * b) * (ac + bc) - (ab**3 + bc**3 + ac**3) / (3 * a * b * c),
    )
    return math.fsum(terms) / math.pi
