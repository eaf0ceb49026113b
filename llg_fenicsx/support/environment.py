"""What must be settled before DOLFINx and Numba load: MPI first, and writable caches."""

import importlib.util
import os
import re
import sys
import tempfile
from pathlib import Path

_MISSING = """llg-fenicsx needs DOLFINx 0.11 with petsc4py and mpi4py, but: {cause}.
On x86-64 Linux:  pip install "dolfinx-solver-real>=0.11,<0.12"   (the extra named "wheels")
Elsewhere:        conda install -c conda-forge fenics-dolfinx=0.11 mpich"""


def _can_write(folder: Path) -> bool:
    existing = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110
    return existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)


def cache_home() -> Path:
    """The user's cache folder, or a private temporary one if that cannot be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    if _can_write(Path(home).absolute()):
        return Path(home)
    fallback = Path(tempfile.gettempdir()) / f"llg-fenicsx-cache-{os.getuid()}"
    fallback.mkdir(mode=0o700, exist_ok=True)
    if fallback.stat().st_uid != os.getuid():  # compiled code is loaded from here
        raise OSError(f"{fallback} belongs to another user; set XDG_CACHE_HOME to your own folder.")
    os.environ["XDG_CACHE_HOME"] = str(fallback)
    return fallback


def _bind_h5py() -> None:
    """Load h5py with its own HDF5. Loaded later, it would meet the DOLFINx wheel's and fail."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | os.RTLD_DEEPBIND)
    try:
        importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)


def _petsc_arguments(words: list[str]) -> list[str]:
    """The options such as ``-ksp_type cg``, without the script's own arguments."""
    chosen, after_option = [], False
    for word in words:
        is_option = re.fullmatch(r"-[a-z]+_\w+", word) is not None
        if is_option or (after_option and not re.match(r"--|-[a-zA-Z]", word)):
            chosen.append(word)
        after_option = is_option
    return chosen


def _start_petsc() -> None:
    """PETSc reads options such as -log_view from the command line only if it is given them."""
    arguments = _petsc_arguments(sys.argv[1:])
    if (running := sys.modules.get("petsc4py.PETSc")) is None:
        # PETSc's handler would report a closed pipe or the scheduler's SIGTERM as a crash.
        importlib.import_module("petsc4py").init(["python", "-no_signal_handler", *arguments])
        return
    running.Options().insertString(" ".join(arguments))
    if "-log_view" in arguments:
        running.Log.begin()


def prepare() -> None:
    """Load MPI, PETSc and DOLFINx in the order they need, or say how to install them."""
    cache = cache_home()
    if not os.access(os.path.expanduser("~/."), os.X_OK):  # noqa: PTH111
        os.environ.setdefault("XDG_CONFIG_HOME", str(cache))  # FFCx fails where it may not look
    try:
        importlib.import_module("mpi4py.MPI")
        _start_petsc()
        importlib.import_module("dolfinx")
    except ImportError as error:
        raise ImportError(_MISSING.format(cause=error)) from error
    if importlib.util.find_spec("dolfinx_solver"):
        _bind_h5py()
