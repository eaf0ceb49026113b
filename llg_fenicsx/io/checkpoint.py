"""Checkpoints: zip archives of a JSON header and each rank's vertex arrays.

The archive's comment, its last 64 bytes, is the SHA-256 of everything before it. Rank 0 writes the
pieces one at a time, and a reader picks its own vertices from each, so no rank holds the whole.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..support.parallel import Comm, together
from ..support.types import Floats, Ints
from .files import replacing, require_format

FORMAT = 2  # with sublattices, whose rows are numbered one sublattice after the other
FERROMAGNET_FORMAT = 1  # so that earlier releases resume those runs
_DIGITS = 64


def _digest(file: BinaryIO) -> bytes:
    left = file.seek(0, 2) - _DIGITS
    file.seek(0)
    checksum = hashlib.sha256()
    while left > 0 and (block := file.read(min(left, 1 << 20))):
        checksum.update(block)
        left -= len(block)
    return checksum.hexdigest().encode()


def write_checkpoint(
    comm: Comm,
    path: Path,
    header: dict[str, Any],
    ids: Ints,
    arrays: dict[str, Floats],
    version: int,
) -> None:
    own = {"ids": ids, **arrays}
    header = {"format": version, "pieces": comm.size, "arrays": list(arrays), **header}
    if comm.rank > 0:
        comm.ssend(own, dest=0, tag=1)
    pieces = (comm.recv(source=rank, tag=1) if rank else own for rank in range(comm.size))
    with together(comm):
        if comm.rank == 0:
            try:
                _write(path, header, pieces)
            finally:
                for _ in pieces:  # after a failure, the other ranks still wait to send
                    pass


def _write(path: Path, header: dict[str, Any], pieces: Iterator[dict[str, Any]]) -> None:
    with replacing(path) as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.comment = bytes(_DIGITS)
            archive.writestr("header.json", json.dumps(header, indent=1))
            for rank, piece in enumerate(pieces):
                for name, array in piece.items():
                    with archive.open(f"{rank}/{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
        digest = _digest(file)
        file.seek(-_DIGITS, 2)
        file.write(digest)


def read_header(path: Path) -> dict[str, Any] | None:
    """The header, or None if the file is damaged."""
    with path.open("rb") as file:
        if _digest(file) != file.read():
            return None
        with zipfile.ZipFile(file) as archive:
            header = json.loads(archive.read("header.json"))
    require_format(path, header.get("format"), FORMAT)
    return header


def read_arrays(path: Path, header: dict[str, Any], ids: Ints) -> dict[str, Floats]:
    """The stored values at the vertices with these numbers."""
    arrays = {name: np.full((len(ids), 3), np.nan) for name in header["arrays"]}
    with np.load(path, allow_pickle=False) as archive:
        for rank in range(header["pieces"]):
            _, here, there = np.intersect1d(ids, archive[f"{rank}/ids"], True, return_indices=True)
            for name in arrays if len(here) else ():
                arrays[name][here] = archive[f"{rank}/{name}"][there]
    return arrays
