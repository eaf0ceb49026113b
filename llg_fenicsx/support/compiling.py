"""Telling the user that code is being compiled, and keeping that time out of estimates."""

import os
import sys
import time
from typing import Any

from mpi4py import MPI

from numba.core import event

_MESSAGE = (
    "llg-fenicsx is compiling what this script needs. That takes up to a minute, and is kept."
)


class _Compiling(event.Listener):
    """Listens to Numba, which reports only what it did not find in its cache."""

    def __init__(self) -> None:
        self.last = -float("inf")  # when the latest compilation ended, by time.monotonic
        self._told = False

    def announce(self) -> None:
        if not (self._told or MPI.COMM_WORLD.rank or os.environ.get("LLG_QUIET")):
            print(_MESSAGE, file=sys.stderr, flush=True)
        self._told = True

    def done(self) -> None:
        self.last = time.monotonic()

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("llg_fenicsx"):
            self.announce()

    def on_end(self, happening: Any) -> None:
        self.done()


compiling = _Compiling()
event.register("numba:compile", compiling)
