"""Where the short demos put their figures."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from matplotlib.figure import Figure

FOLDER = Path("results")
ROOT = MPI.COMM_WORLD.rank == 0


@contextlib.contextmanager
def figure(name: str, panels: int = 1) -> Iterator[Any]:
    """Axes side by side, which rank 0 then writes to results/NAME.png."""
    picture = Figure(figsize=(3 + 3 * panels, 3.6), layout="constrained")
    yield picture.subplots(1, panels)
    if ROOT:
        FOLDER.mkdir(exist_ok=True)
        picture.savefig(FOLDER / f"{name}.png", dpi=100)


def report(text: str) -> None:
    if ROOT:
        print(text, flush=True)
