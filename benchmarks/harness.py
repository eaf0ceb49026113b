"""What the benchmarks share: the yardstick, and measurements in processes of their own."""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent

type Result = dict[str, Any]

_YARDSTICK = """
import numpy, statistics, timeit
matrix, x = numpy.ones((16742, 16742)), numpy.ones(16742)
print(1e3 * statistics.median(timeit.repeat(lambda: matrix @ x, number=1, repeat=15)))
"""


def parser_for(doc: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=(doc or "").splitlines()[0])
    parser.add_argument("--out", type=Path, default="results/benchmarks", help="(%(default)s)")
    return parser


def run(words: list[Any], folder: Path | None = None, **variables: str) -> str:
    result = subprocess.run(
        list(map(str, words)),
        capture_output=True,
        text=True,
        cwd=folder,
        env=os.environ | {"LLG_QUIET": "1"} | variables,
        stdin=subprocess.DEVNULL,
    )
    if result.returncode:
        sys.exit(f"{words} failed:\n{result.stdout[-2000:]}\n{result.stderr[-4000:]}")
    return result.stdout


def yardstick(threads: int = 2) -> float:
    """Milliseconds for NumPy's product with a dense 16,742² matrix."""
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    return float(run([sys.executable, "-c", _YARDSTICK], None, **limits))


def job(script: str, ranks: int, *options: str, **settings: Any) -> Result:
    """Run one of the scripts here under MPI, with its settings and its result in JSON."""
    words = ["mpirun", "-n", ranks, sys.executable, HERE / script, json.dumps(settings), *options]
    return json.loads(run(words).splitlines()[-1])


def median(results: list[Result], key: str) -> float:
    return statistics.median(result[key] for result in results)


def store(folder: Path, name: str, results: Any) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text(json.dumps(results, indent=1))
