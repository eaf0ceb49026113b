"""The folder of an ensemble: a line of JSON for each finished case, in a file for each rank."""

import json
from pathlib import Path

from ..support.errors import InputError
from ..support.text import decode, read_bytes
from .files import FolderLock, naming_failures, require_format
from .table import Row

FORMAT = 1


def claim(folder: Path, names: list[str]) -> tuple[FolderLock, dict[tuple[float, ...], Row]]:
    """The results that the folder has, by the values of these parameters. For rank 0."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FolderLock.of(folder)
    except OSError as error:
        raise InputError(f"Cannot create or write the folder {folder}: {error}.") from None
    done = {}
    for path in sorted(folder.glob("cases-*.jsonl")):
        for line in decode(read_bytes(path)).splitlines():
            try:
                entry = json.loads(line)
                version, case, results = entry["format"], entry["case"], entry["results"]
            except (ValueError, KeyError, TypeError):  # a kill cut it off, so it is run again
                continue
            require_format(path, version, FORMAT)
            if sorted(case) != sorted(names):
                raise InputError(
                    f"{folder} holds an ensemble over {', '.join(case)}, not over "
                    f"{', '.join(names)}. Choose another folder."
                )
            done[tuple(case[name] for name in names)] = results
    return lock, done


def append(folder: Path, rank: int, case: Row, results: Row) -> None:
    path = folder / f"cases-{rank}.jsonl"
    line = json.dumps({"format": FORMAT, "case": case, "results": results})
    with naming_failures(path), path.open("a") as file:
        file.write(f"\n{line}")  # so that a line that was cut off spoils no other
