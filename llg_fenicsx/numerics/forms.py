"""Compiling UFL, safely when many processes share a cold cache."""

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


def _options() -> dict[str, Any]:
    return {"cache_dir": cache_home() / "llg-fenicsx" / "forms", "timeout": 300}


def _compile(comm: Comm, source: Any) -> tuple[Any, Any, Any]:
    """Each rank loads the code from its own cache, which need not be shared."""
    options = _options()
    with together(comm), _exclusive(options["cache_dir"]):
        return dolfinx.jit.ffcx_jit(MPI.COMM_SELF, source, {"scalar_type": np.float64}, options)


def compile_form(comm: Comm, form: Any) -> Any:
    """The DOLFINx form of a UFL form."""
    _compile(comm, form)
    return dolfinx.fem.form(form, jit_options=_options(), jit_comm=MPI.COMM_SELF)


def compile_expression(comm: Comm, expression: Any) -> int:
    """The address of a C function that evaluates a UFL expression at one point of a cell."""
    compiled, module, _ = _compile(comm, (expression, np.zeros((1, 3))))
    return int(module.ffi.cast("uintptr_t", compiled.tabulate_tensor_float64))
