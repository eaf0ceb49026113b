"""Compiling UFL, safely when many processes share a cold cache."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi
import dolfinx
import numpy as np

from ..support.compiling import compiling
from ..support.environment import FORMS, cache_home, missing_compiler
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
    return {"cache_dir": cache_home() / FORMS, "timeout": 300}


def _compile(comm: Comm, source: Any) -> tuple[Any, Any, Any]:
    """Each rank loads the code from its own cache, which need not be shared."""
    options = _options()
    with together(comm), _exclusive(options["cache_dir"]):
        try:
            result = dolfinx.jit.ffcx_jit(
                MPI.COMM_SELF, source, {"scalar_type": np.float64}, options
            )
        except cffi.VerificationError as error:
            if "No such file" in str(error):
                raise OSError(missing_compiler(os.environ.get("CC", "cc"))) from error
            raise
    if result[2][0] is not None:  # FFCx returns the source only if it had to make it
        compiling.announce()
        compiling.done()
    return result


def compile_form(comm: Comm, form: Any) -> Any:
    """The DOLFINx form of a UFL form."""
    _compile(comm, form)
    return dolfinx.fem.form(form, jit_options=_options(), jit_comm=MPI.COMM_SELF)


def compile_expression(comm: Comm, expression: Any) -> int:
    """The address of a C function that evaluates a UFL expression at one point of a cell."""
    compiled, module, _ = _compile(comm, (expression, np.zeros((1, 3))))
    return int(module.ffi.cast("uintptr_t", compiled.tabulate_tensor_float64))
