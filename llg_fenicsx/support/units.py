"""Noticing a number that was given in another code's unit."""

import math
from typing import NamedTuple

from .errors import ResolutionWarning
from .parallel import Comm, warn

MU0 = 4e-7 * math.pi
_OERSTED = 1e3 / (4 * math.pi)  # in A/m


class Quantity(NamedTuple):
    """What is plausible for the size of a physical input.

    Attributes:
        unit: Ours.
        low, high: The range. Zero is always plausible.
        typical: A common value, by which the likeliest other unit is chosen.
        others: Other units, each with its size in ours.
    """

    unit: str
    low: float
    high: float
    typical: float
    others: dict[str, float]

    def check(self, comm: Comm, name: str, size: float, *, may_be_small: bool = False) -> bool:
        """Warn if the size is implausible, and return whether it was."""
        # What is too small for any unit is a round-off that stands for zero.
        small = self.low / (1e2 * max(self.others.values())) < size < self.low and not may_be_small
        if not (small or size > self.high):
            return False
        distances = {u: abs(math.log(size * f / self.typical)) for u, f in self.others.items()}
        unit = min(distances, key=distances.__getitem__)
        how = "small" if small else "large"
        message = (
            f"{name} is {size:.4g} {self.unit}, which is implausibly {how}. "
            f"If it is meant in {unit}, give {size * self.others[unit]:.4g}."
        )
        warn(comm, message, ResolutionWarning)
        return True


MAGNETISATION = Quantity(
    "A/m", 1e4, 1e7, 8e5, {"T": 1 / MU0, "kA/m or emu/cm³": 1e3, "gauss (4π Ms)": _OERSTED}
)
STIFFNESS = Quantity("J/m", 0, 5e-8, 1e-11, {"erg/cm": 1e-5, "pJ/m": 1e-12})
GYROMAGNETIC_RATIO = Quantity(
    "m/(A s)",
    2e4,
    2e6,
    2.211e5,
    {
        "rad/(s T)": MU0,
        "Hz/T": 2 * math.pi * MU0,
        "rad/(s Oe)": 1 / _OERSTED,
        "Hz/Oe": 2 * math.pi / _OERSTED,
        "GHz/T": 2e9 * math.pi * MU0,
        "MHz/Oe": 2e6 * math.pi / _OERSTED,
        "rad/(ns T)": 1e9 * MU0,
    },
)
ENERGY_DENSITY = Quantity("J/m³", 20, 1e8, 2e5, {"MJ/m³": 1e6, "kJ/m³": 1e3, "erg/cm³": 0.1})
SUBLATTICE_EXCHANGE = Quantity("J/m³", 0, 1e11, 1e8, {"erg/cm³": 0.1})
ENERGY_PER_AREA = Quantity("J/m²", 0, 0.05, 1e-3, {"mJ/m² or erg/cm²": 1e-3})
FLUX_DENSITY = Quantity("T", 0, 20, 0.05, {"mT": 1e-3, "Oe": 1e-4, "A/m": MU0})
FIELD = Quantity("A/m", 10, 5e7, 1e5, {"T": 1 / MU0, "kA/m": 1e3})
CURRENT_DENSITY = Quantity("A/m²", 5e7, 1e15, 1e11, {"A/cm²": 1e4, "MA/cm²": 1e10})
CURRENT = Quantity("A", 0, 0.9, 1e-3, {"mA": 1e-3, "µA": 1e-6})
RESISTANCE_AREA = Quantity("Ω m²", 0, 1e-3, 1e-11, {"Ω µm²": 1e-12})
MAGNETORESISTANCE = Quantity("(a ratio)", 0, 0.99, 0.02, {"per cent": 0.01})
TEMPERATURE = Quantity("K", 0, 2e4, 300, {"mK": 1e-3})
LENGTH = Quantity("m", 0, 1e-3, 1e-8, {"nm": 1e-9, "µm": 1e-6})
DURATION = Quantity("s", 0, 1e-3, 1e-9, {"ns": 1e-9, "ps": 1e-12})
TIME_STEP = Quantity("s", 0, 1e-7, 1e-13, {"ns": 1e-9, "ps": 1e-12, "fs": 1e-15})
WAVE_NUMBER = Quantity("rad/m", 500, 1e11, 3e7, {"rad/µm": 1e6, "rad/nm": 1e9})
