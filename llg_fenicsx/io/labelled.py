"""What the methods ``to_xarray`` share. xarray is optional, and is imported only by them."""

import re
from typing import Any

# The unit of each built-in column of a table. Those that users add have none that we know.
_COLUMN_UNITS = {
    r"t|dt": "s",
    r"(m[012]?|n)[xyz]|m_parallel|probability": "1",
    r"H[xyz]?(_swept)?": "A/m",
    r"B[xyz]?_(swept|reversal)": "T",
    r"E_.+": "J",
    r"max_angle": "degree",
    r"shift": "m",
}


def import_xarray() -> Any:
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray: pip install xarray.") from None
    return xarray


def coordinate(dimensions: str | tuple[str, ...], values: Any, unit: str | None) -> tuple[Any, ...]:
    """A variable or a coordinate as xarray's constructors take it, with the attribute ``units``."""
    return dimensions, values, {"units": unit} if unit else {}


def column_unit(name: str) -> str | None:
    return next((unit for names, unit in _COLUMN_UNITS.items() if re.fullmatch(names, name)), None)
