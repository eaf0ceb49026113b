"""Running Gmsh in a process of its own.

A mesher can crash on a bad shape, and Gmsh's OpenCASCADE clashes with Netgen's within one process.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from ...support.types import Floats, Ints

_WORKER = Path(__file__).with_name("worker")


def generate(
    dimension: int, shapes: list[Any], sizes: list[float], **more: Any
) -> tuple[Floats, Ints, Ints]:
    """Points, cells, and the index of each cell's shape. The worker says what it takes."""
    request = {"dimension": dimension, "shapes": shapes, "sizes": sizes, **more}
    # Should a library of the worker start MPI, it must not take itself for a rank of this job.
    variables = {
        k: v for k, v in os.environ.items() if not k.startswith(("PMI", "OMPI_", "HYDRA_"))
    }
    with tempfile.TemporaryDirectory() as folder:
        result, refusal = Path(folder) / "mesh.npz", Path(folder) / "refusal.txt"
        process = subprocess.run(
            [sys.executable, "-B", str(_WORKER), folder],
            input=json.dumps(request),
            capture_output=True,
            text=True,
            errors="replace",
            env=variables,
        )
        if refusal.exists():
            raise InputError(refusal.read_text(encoding="utf-8"))
        if process.returncode or not result.exists():
            code, said = process.returncode, process.stderr.strip().splitlines()
            cause = signal.Signals(-code).name if code < 0 else "".join(said[-1:])[:300]
            raise InputError(
                f"The mesher, Gmsh, crashed on this shape ({cause}). Try another h, and avoid "
                "surfaces that only just touch."
            )
        with np.load(result) as arrays:
            return arrays["points"], arrays["cells"], arrays["parts"]
