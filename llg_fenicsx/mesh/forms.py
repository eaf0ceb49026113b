"""Compiling UFL forms safely when many processes share a cold cache."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..support.environment import cache_home
from ..support.parallel import Comm, together


@contextlib.contextmanager
def _exclusive(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        with contextlib.suppress(OSError):  # without locks, FFCx's own waiting has to do
            fcntl.flock(lock, fcntl.LOCK_EX)
            # A job killed while compiling leaves a source file that FFCx would wait on for ever.
            for source in folder.glob("*.c"):
                if not source.with_suffix(".c.cached").exists():
                    source.unlink()
        yield


def compile_form(comm: Comm, form: Any) -> Any:
    """The DOLFINx form. Each rank loads it from its own cache, which need not be shared."""
    folder = cache_home() / "llg-fenicsx" / "forms"
    options = {"cache_dir": folder, "timeout": 300}
    with together(comm), _exclusive(folder):
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)
    return dolfinx.fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)
