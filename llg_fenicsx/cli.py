"""The command ``llg-fenicsx``: plot a run, describe a mesh, check or warm an installation."""

import argparse
import math
import shutil
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

from . import PC2, Material, Simulation, StrayField, Zeeman, __version__, box, read_mesh
from .io.folder import versions
from .io.results import load
from .io.sublattices import checked_number
from .io.table import has_sublattices
from .mesh.geometry import quality
from .mesh.regions import region_label
from .plotting.pictures import film, plot, plot_table
from .plotting.scene import KINDS
from .simulation.warming import warm_caches
from .support.environment import FORMS, INSTALLED_FORMS, cache_home
from .support.errors import ConvergenceError, InputError
from .support.parallel import on_root, total

# Bytes of peak memory, fitted to benchmarks/scaling.py on two ranks.
_PER_RANK, _PER_CELL, _PER_BOUNDARY_VERTEX = 280e6, 800, 7500
_CHECK_TOLERANCE = 3e-4  # allows for the discretisation errors of the check's mesh and steps


def _print(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def _plot(args: argparse.Namespace) -> None:
    results, out = load(args.folder), args.out or args.folder
    style = {"kind": args.kind, "axis": args.axis, "level": args.level, "show": args.show}
    style["sublattice"] = args.sublattice
    count = len(results.snapshots)
    everything = not (args.curves or args.film or args.snapshot is not None)
    if args.curves or everything:
        columns = None
        if args.sublattice is not None and has_sublattices(results.table):
            count_in_table = 2 + ("m2x" in results.table)
            columns = f"m{checked_number(args.sublattice, count_in_table, 'the run')}"
        plot_table(results, out / "curves.png", columns=columns)
        _print(str(out / "curves.png"))
    if args.snapshot is not None or (everything and count):
        index = -1 if args.snapshot is None else args.snapshot
        if not -count <= index < count:
            raise InputError(
                f"There is no snapshot {index}: {args.folder} has {count}, counted from 0."
            )
        plot(results.snapshots[index], out / "snapshot.png", **style)
        _print(str(out / "snapshot.png"))
    if args.film or (everything and count > 1):
        film(results, out / "film.gif", **style)
        _print(str(out / "film.gif"))


def _info(args: argparse.Namespace) -> None:
    mesh = read_mesh(args.mesh, args.unit, regions=args.regions)
    comm, unit, volumes, sizes = mesh.comm, mesh.unit, mesh.cell_volumes, mesh.cell_sizes

    def spread(values: np.ndarray) -> str:
        low = total(comm, values.min(initial=np.inf), MPI.MIN)
        high = total(comm, values.max(initial=0), MPI.MAX)
        mean = total(comm, values.sum()) / mesh.num_cells
        return f"{low:.3g} to {high:.3g}, mean {mean:.3g}"

    # A closed surface has about half as many vertices as triangles.
    surface = int(total(comm, len(mesh.vertices.boundary.triangles))) // 2
    memory = _PER_CELL * mesh.num_cells + _PER_BOUNDARY_VERTEX * surface
    lines = {
        "vertices": mesh.num_vertices,
        "cells": mesh.num_cells,
        "size": " x ".join(f"{length:.4g}" for length in np.ptp(mesh.bounds, axis=0) * unit) + " m",
        "volume": f"{mesh.volume:.6g} m^3",
        "bodies": mesh.num_bodies,
        "regions": len(mesh.regions),
    }
    for region in mesh.regions:
        inside = mesh.cell_regions == region
        count, volume = total(comm, (inside.sum(), volumes[inside].sum() * unit**3))
        lines[f"  region {region_label(mesh, region)}"] = f"{count:.0f} cells, {volume:.6g} m^3"
    lines["longest edges"] = f"{spread(sizes * unit)} m"
    lines["quality"] = f"{spread(quality(volumes, sizes))} (1 is regular, below 0.01 a sliver)"
    lines["angle condition"] = "met" if mesh.meets_angle_condition() else "not met"
    lines["expected memory"] = (
        f"{memory / 1e6:.0f} MB with the stray field, plus {_PER_RANK / 1e6:.0f} MB a rank"
    )
    _print("\n".join(f"{name + ':':17} {value}" for name, value in lines.items()))


def _check(_: argparse.Namespace) -> None:
    """Print the versions, and solve a problem with a known answer to test the installation."""
    comm, started = MPI.COMM_WORLD, time.perf_counter()
    for name, version in versions().items():
        _print(f"{name + ':':13} {version}")
    hosts = set(comm.allgather(MPI.Get_processor_name()))
    _print(f"{'ranks:':13} {comm.size} on {len(hosts)} host(s)\n{'cache:':13} {cache_home()}")
    # A uniform cube has N = 1/3, and a small one precesses like one spin.
    Ms, alpha, gamma, H, t = 8e5, 0.1, 2.211e5, 1e5, 20e-12
    material = Material(Ms, 1.3e-11, alpha, gamma)
    sim = Simulation(box((2, 2, 2), h=0.25, unit=1e-9), material, [StrayField()], m=(1, 0, 0))
    factor = sim.energies()["stray"] / (2e-7 * math.pi * Ms**2 * sim.mesh.volume)
    sim.add(Zeeman(H=(0, 0, H)))
    sim.run(t, PC2(dt=t / 100))
    mz = math.tanh(alpha * gamma * H * t / (1 + alpha**2))
    results = {"demagnetising factor": (factor, 1 / 3), "damped precession": (sim.average()[2], mz)}
    for name, (found, exact) in results.items():
        _print(f"{name}: {found:.6f}, exactly {exact:.6f}")
        if not abs(found - exact) < _CHECK_TOLERANCE:
            raise ConvergenceError(f"The {name} is wrong; do not trust this installation.")
    _print(f"OK, in {time.perf_counter() - started:.1f} s")


def _warm(args: argparse.Namespace) -> None:
    warm_caches()
    if args.installation and (forms := cache_home() / FORMS).exists():
        on_root(MPI.COMM_WORLD, lambda: shutil.copytree(forms, INSTALLED_FORMS, dirs_exist_ok=True))
    _print("The caches are warm.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="llg-fenicsx", description=__doc__.replace("``", ""))
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True)

    draw = commands.add_parser("plot", help="draw a run; by default, all three kinds of picture")
    add = draw.add_argument
    add("folder", type=Path)
    add("--curves", action="store_true", help="the table, as curves.png")
    help_text = "the last, or number N, as snapshot.png"
    add("--snapshot", type=int, nargs="?", const=-1, metavar="N", help=help_text)
    add("--film", action="store_true", help="all snapshots, as film.gif")
    add("--show", help="m, mz, regions, the Néel vector n, or a stored field: H_stray")
    add("--sublattice", type=int, metavar="I", help="this one, in place of the Néel vector")
    add("--kind", choices=KINDS, default="surface")
    add("--axis", choices=["x", "y", "z"], default="z", help="of a slice or an isosurface")
    add("--level", type=float, help="a slice's coordinate in metres, or an isosurface's value")
    add("--out", type=Path, help="the folder for the pictures; by default the run's")
    draw.set_defaults(command=lambda args: on_root(MPI.COMM_WORLD, lambda: _plot(args)))

    info = commands.add_parser("info", help="describe a mesh")
    info.add_argument("mesh", type=Path)
    info.add_argument("--unit", type=float, required=True, help="in metres: 1e-9 for nanometres")
    info.add_argument("--regions", metavar="ARRAY", help="the cell array that holds the regions")
    info.set_defaults(command=_info)

    check = commands.add_parser("check", help="show versions, and solve a known problem")
    check.set_defaults(command=_check)

    warm = commands.add_parser("warm", help="compile now what most scripts need")
    warm.add_argument("--installation", action="store_true", help="in the package, for all users")
    warm.set_defaults(command=_warm)
    return parser


def main(arguments: list[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    try:
        args.command(args)
    except (InputError, ConvergenceError, OSError) as error:
        if MPI.COMM_WORLD.rank == 0:
            print(f"llg-fenicsx: {error}", file=sys.stderr)
        return 1
    return 0
