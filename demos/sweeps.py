"""What the demos share: their flags, and sweeps that give whole cases to ranks and can resume."""

import argparse
import csv
import fcntl
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

type Case = dict[str, Any]

ROOT = MPI.COMM_WORLD.rank == 0


def parser_for(name: str, doc: str | None, full: str | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=(doc or "").splitlines()[0])
    parser.add_argument("--out", type=Path, default=f"results/{name}", help="folder (%(default)s)")
    if full:
        parser.add_argument("--full", action="store_true", help=full)
    return parser


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _read(path: Path) -> list[Case]:
    """The whole rows. A row that an interruption cut short is removed from the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    whole = path.read_bytes().rfind(b"\n") + 1
    os.truncate(path, whole)
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())
    return [{name: _value(text) for name, text in row.items()} for row in rows]


def _append(path: Path, rows: list[Case]) -> None:
    with path.open("a", newline="") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        if file.seek(0, os.SEEK_END) == 0:
            writer.writeheader()
        writer.writerows(rows)


def sweep(path: Path, cases: Sequence[Case], compute: Callable[..., Case]) -> list[Case]:
    """Each case with the results of ``compute(**case)``, from the CSV or from one rank."""
    comm = MPI.COMM_WORLD

    def key(row: Case) -> tuple[Any, ...]:
        return tuple(row[name] for name in cases[0])

    def stored() -> dict[tuple[Any, ...], Case]:
        return comm.bcast({key(row): row for row in _read(path)} if ROOT else None)

    done = stored()
    pending = [case for case in cases if key(case) not in done]
    if ROOT:
        print(f"{path}: {len(pending)} of {len(cases)} cases to do", flush=True)
    # Dealt back and forth, since neighbouring cases often differ in cost by a factor of two.
    seats = [*range(comm.size), *reversed(range(comm.size))]
    own = [case for i, case in enumerate(pending) if seats[i % len(seats)] == comm.rank]
    os.environ["LLG_QUIET"] = "1"
    for count, case in enumerate(own, start=1):
        _append(path, [case | compute(**case)])
        if ROOT and count % (len(own) // 10 + 1) == 0:
            print(f"  {count / len(own):.0%} done", flush=True)
    comm.Barrier()
    done = stored()
    return [done[key(case)] for case in cases]


def column(rows: list[Case], name: str, **where: Any) -> list[Any]:
    """One value from each row that has all the given ones."""
    return [row[name] for row in rows if where.items() <= row.items()]
