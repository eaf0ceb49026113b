"""Keeping compiled kernels on disk, safely when many ranks write at once.

Numba lists a kernel's versions in one index, which it rewrites without a lock. Two ranks that
compile for different types can then file one's code under the other's name. Here each version is a
file of its own, named after all that it depends on, and is put in place whole.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

modules_with_kernels = {f"{__package__}.simd"}


@functools.cache
def _checksum(module: str) -> str:
    """Of a module's source, and of the sources of all the compiled helpers that it imports."""
    imported = filter(callable, vars(sys.modules[module]).values())
    helpers = {getattr(value, "__module__", "") for value in imported} & modules_with_kernels
    sums = [_checksum(helper) for helper in sorted(helpers - {module, f"{__package__}.arrays"})]
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    return hashlib.sha256(source + str(sums).encode()).hexdigest()


class _Files:
    """Takes the place of Numba's index. It also reads from a package that cannot be written."""

    def __init__(self, function: Any, folder: Path) -> None:
        self._module, self._name = function.__module__, function.__name__
        self._folders = folder, Path(function.__code__.co_filename).with_name("__pycache__")

    def _file(self, key: Any) -> str:
        signature, processor, _ = key
        facts = _checksum(self._module), signature, processor, numba.__version__, sys.version
        return f"{self._name}.{hashlib.sha256(str(facts).encode()).hexdigest()[:24]}.nbc"

    def load(self, key: Any) -> Any:
        for folder in self._folders:
            with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
                return pickle.loads((folder / self._file(key)).read_bytes())
        return None

    def save(self, key: Any, code: Any) -> None:
        partial = self._folders[0] / f"{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):  # on a full disk, it is compiled again next time
            try:
                partial.write_bytes(dumps(code))
                partial.replace(partial.with_name(self._file(key)))
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """Nothing that is kept can be out of date."""


def keep_on_disk(dispatcher: Any) -> Any:
    dispatcher.enable_caching()
    files = _Files(dispatcher.py_func, Path(dispatcher.stats.cache_path))
    dispatcher._cache._cache_file = files  # Numba has no public way to do this
    return dispatcher
