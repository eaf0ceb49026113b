"""Noticing that a job is asked to stop."""

import os
import signal
import threading
import time
from typing import Any

from ..support import checks
from ..support.errors import InputError
from ..support.parallel import Comm, largest

_SIGNALS = signal.SIGTERM, signal.SIGUSR1, signal.SIGINT, signal.SIGCONT
_OUT_OF_TIME, _FOREWARNED = 1000, 0.5


class Interrupts:
    """Turns signals and a deadline into a request that all ranks see at the same step.

    The deadline is in seconds since 1970. A batch script can set one in LLG_DEADLINE.

    Attributes:
        forewarned: Whether SIGCONT has come. Open MPI sends it a quarter of a second before
            SIGTERM, and half a second before it kills. So it is the time for a checkpoint.
    """

    def __init__(self, comm: Comm, deadline: float) -> None:
        self._comm, self._deadline, self._signal = comm, deadline, 0
        if text := os.environ.get("LLG_DEADLINE"):
            try:
                self._deadline = min(deadline, checks.positive("LLG_DEADLINE", float(text)))
            except ValueError:
                raise InputError(
                    f"LLG_DEADLINE must be seconds since 1970, not {text!r}."
                ) from None
        self._handlers: dict[int, Any] = {}
        self.forewarned = self._continued = False

    def listen(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}

    def close(self) -> None:
        while self._handlers:
            number, handler = self._handlers.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: Any) -> None:
        if number == signal.SIGCONT:
            self._continued = True
        else:
            self._signal = number

    def reason(self, *, signals_only: bool = False) -> str | None:
        """Why the job should stop now, if it should."""
        late = time.time() > self._deadline and not signals_only
        own = self._signal or _OUT_OF_TIME * late or _FOREWARNED * self._continued
        if (code := largest(self._comm, own)) == _FOREWARNED:
            self.forewarned, self._continued = True, False
            return None
        if code == _OUT_OF_TIME:
            return "the wall-time limit"
        return signal.Signals(int(code)).name if code else None
