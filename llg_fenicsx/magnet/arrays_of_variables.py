"""Warning of ``np.array([v, 0, 0])``, which holds plain numbers and does not follow v.

NumPy offers no way to keep the variables. It asks an entry of a list first for an array and then
for a float, while ``np.asarray(v)`` and ``float(v)`` ask for only one of them. So a list is known
by both requests coming from one call in the user's script.
"""

import inspect
import warnings
from pathlib import Path
from types import FrameType

import numpy as np

_PACKAGE, _NUMPY = str(Path(__file__).parents[1]), str(Path(np.__file__).parent)

type Call = tuple[int, int]


def _caller() -> FrameType | None:
    """Two frames up lies a variable's method, and three up the code that has called that."""
    frame = inspect.currentframe()
    for _ in range(3):
        frame = frame.f_back if frame else None
    return frame


def _call_in(frame: FrameType | None) -> Call:
    return (id(frame), frame.f_lasti) if frame else (0, 0)


def present_call() -> Call:
    """For ``__array__``: what tells the call that has asked for it from others."""
    return _call_in(_caller())


def warn_if_in_list(asked_for_array: Call | None) -> None:
    """For ``__float__``. A function that we call, such as f(t), may read variables as numbers."""
    frame = _caller()
    if not frame or _call_in(frame) != asked_for_array:
        return
    if frame.f_code.co_filename.startswith(_NUMPY):  # as in np.allclose([a, b], ...)
        return
    while frame:
        if frame.f_code.co_filename.startswith(_PACKAGE):
            return
        frame = frame.f_back
    warnings.warn(
        "np.array turns a Variable into a plain number, which does not follow it and has no "
        "gradient. Write a tuple, as in B * (np.cos(angle), 0, np.sin(angle)). If you want the "
        "present number, write v.value.",
        stacklevel=3,
    )
