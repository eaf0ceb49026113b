"""The folder of an optimisation: its problem, and a file of NumPy arrays for each evaluation."""

import itertools
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.types import Floats
from .files import FolderLock, naming_failures, replacing, require_format

FORMAT = 1
_SAME = 1e-9  # relative; a start or a bound may be computed with other round-off


class Evaluation(NamedTuple):
    """The values x of all variables in one array, with the function's value and gradient there.

    The stage stands for the sharpness of the patterns among the variables, if there are any.
    `begins_anew` is set if a resumed search could not follow the stored evaluations, as with
    another tol, and restarted from the best of them. It marks the first evaluation after that, so
    that a later resumption restarts at the same place.
    """

    x: Floats
    value: float
    gradient: Floats
    stage: int
    begins_anew: bool = False


def _write(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, format=FORMAT, **arrays)


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = arrays.pop("format").item()
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is damaged. Delete it, and the optimisation resumes from the files before it."
        ) from None
    require_format(path, version, FORMAT)
    return arrays


class EvaluationFolder:
    """For one rank. `problem` has arrays by name, which must be those that the folder has.

    Attributes:
        count: How many evaluations it held when it was opened.
    """

    def __init__(self, folder: Path, problem: Mapping[str, Floats]) -> None:
        self.folder, self._lock = folder, FolderLock.of(folder)
        self.count = next(n for n in itertools.count() if not self._path(n).exists())
        path = folder / "optimisation.npz"
        if self.count and path.exists():
            self._require_same(_read(path), problem)
        else:
            _write(path, problem)
        with naming_failures(self._path(0).parent):
            self._path(0).parent.mkdir(exist_ok=True)
        # Those after a gap belong to a path that is now taken anew.
        for later in self._path(0).parent.glob("[0-9]*.npz"):
            if later.stem.isdecimal() and int(later.stem) > self.count:
                later.unlink()

    def _require_same(self, stored: Mapping[str, Floats], problem: Mapping[str, Floats]) -> None:
        for name, new in problem.items():
            old = stored.get(name, np.empty(0))
            is_same = old.shape == new.shape and np.allclose(old, new, rtol=_SAME, atol=0)
            if not is_same and name == "start":  # in a notebook, an earlier call has moved it
                is_same = any(np.array_equal(self.read(n).x, new) for n in range(self.count))
            if not is_same:
                raise InputError(
                    f"{self.folder} holds an optimisation that differs in its {name}. Restore the "
                    "script, or choose another folder."
                )

    def _path(self, number: int) -> Path:
        return self.folder / "evaluations" / f"{number:05}.npz"

    def read(self, number: int) -> Evaluation:
        arrays = _read(self._path(number))
        value, stage = float(arrays["value"]), int(arrays["stage"])
        return Evaluation(
            arrays["x"], value, arrays["gradient"], stage, bool(arrays["begins_anew"])
        )

    def write(self, number: int, evaluation: Evaluation) -> None:
        _write(self._path(number), evaluation._asdict())
