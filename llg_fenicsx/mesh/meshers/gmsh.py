"""Running Gmsh in a process of its own.

A mesher can crash on a bad shape, and Gmsh's OpenCASCADE clashes with Netgen's within one process.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.types import Floats, Ints
from ..limits import most_cells
from ..periodic import OPEN, Periods

_WORKER = Path(__file__).with_name("worker")


def generate(
    dimension: int,
    shapes: list[Any],
    sizes: list[float],
    titles: Sequence[str] = ("The shape",),
    periods: Periods = OPEN,
    copies: int = 1,
) -> tuple[Floats, Ints, Ints, Floats]:
    """Points, cells, the index of each cell's shape, and the shapes' true volumes or areas.

    The worker says what it takes. The limit on the cells allows for `copies` of each.
    """
    request = {"dimension": dimension, "shapes": shapes, "sizes": sizes, "titles": titles}
    request |= {"periods": periods, "copies": copies, "most_cells": most_cells()}
    # Should a library of the worker start MPI, it must not take itself for a rank of this job.
    variables = {
        k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_", "HYDRA_"))
    }
    if paths := variables.get("PYTHONPATH"):  # the worker starts in another folder
        variables["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, paths.split(os.pathsep)))
    with tempfile.TemporaryDirectory() as folder:
        result, refusal = Path(folder) / "mesh.npz", Path(folder) / "refusal.txt"
        process = subprocess.run(
            [sys.executable, "-B", str(_WORKER), folder],
            input=json.dumps(request),
            capture_output=True,
            text=True,
            errors="replace",
            env=variables,
            cwd=folder,
        )
        if refusal.exists():
            raise InputError(refusal.read_text(encoding="utf-8"))
        if process.returncode or not result.exists():
            code, said = process.returncode, process.stderr.strip().splitlines()
            cause = signal.Signals(-code).name if code < 0 else "".join(said[-1:])[:300]
            fate = "did not finish" if code == -signal.SIGALRM else f"crashed ({cause})"
            raise InputError(
                f"The mesher, Gmsh, {fate} on this shape. Try another h, and avoid "
                "surfaces that only just touch."
            )
        with np.load(result) as arrays:
            return arrays["points"], arrays["cells"], arrays["parts"], arrays["measures"]
