"""µMAG 4 with tetmag and with OOMMF, each on two threads.

The time of stepping is that of a whole run, less that of a run of one picosecond.
"""

import math
import shlex
import shutil
import time
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np
from harness import Result, run
from problems import PERMALLOY, error_against_oommf

import llg_fenicsx as llg

type Curve = tuple[np.ndarray, np.ndarray]  # times in seconds, and ⟨m⟩

_THREADS = {"OMP_NUM_THREADS": "2"}


def _measure(switch: Callable[[int], Curve], picoseconds: int, early: float) -> Result:
    seconds = []
    for duration in (1, picoseconds):
        started = time.perf_counter()
        t, m = switch(duration)
        seconds.append(time.perf_counter() - started)
    return {
        "ms_per_ps": 1e3 * (seconds[1] - seconds[0]) / (picoseconds - 1),
        "early_error": error_against_oommf(t[t <= early], m[t <= early]),
        "error": error_against_oommf(t, m) if t[-1] > 2 * early else None,
    }


class Tetmag:
    """Its H² matrix takes minutes to build, and is kept in the folder for later runs.

    Its relaxation is slower still, so the S-state comes from our Fredkin–Koehler coupling, which is
    its own discretisation, and tetmag only relaxes that for 20 ps more.
    """

    def __init__(self, command: str, mesh: Path, folder: Path) -> None:
        self._command, self._folder = shlex.split(command), folder
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(mesh, folder / "film.vtk")
        (folder / "material001.dat").write_text(f"A = 1.3e-11\nJs = {llg.MU0 * PERMALLOY.Ms}\n")
        source, terms = meshio.read(mesh), [llg.StrayField("fredkin-koehler")]
        sim = llg.Simulation(llg.read_mesh(mesh, 1e-9), PERMALLOY, terms, m=(1, 0.25, 0.1))
        sim.relax()

        def start_from(m: np.ndarray) -> None:
            meshio.Mesh(source.points, source.cells, {"Magnetization": m}).write(
                folder / "start.vtu"
            )

        start_from(sim.sample(1e-9 * source.points))
        self._run(alpha=1, duration=20, time_step=0.5, remove_precession=True)
        start_from(meshio.read(folder / "film.vtu").point_data["Magnetization"])

    def _run(self, **settings: float | str) -> Curve:
        settings = {
            "name": "film",
            "scale": 1e-9,
            "mesh_type": "vtk",
            "initial_state": "fromfile_start.vtu",
            "log_stride": 1,
            "config_stride": 1e6,
            "console_stride": 1e6,
            **settings,
        }
        lines = [f"{key.replace('_', ' ')} = {value}" for key, value in settings.items()]
        text = "\n".join(lines).replace("theta H", "theta_H").replace("phi H", "phi_H")
        (self._folder / "simulation.cfg").write_text(text + "\n")
        run(self._command, self._folder, **_THREADS)
        log = np.loadtxt(self._folder / "film.log", ndmin=2)
        return 1e-12 * log[:, 0], log[:, 10:13]

    def measure(self, refresh_ps: float, early: float) -> Result:
        def switch(picoseconds: int) -> Curve:
            return self._run(
                alpha=0.02,
                duration=picoseconds,
                time_step=refresh_ps,
                solver_type="lu",  # faster than its CG on this film
                external_field=math.hypot(24.6, 4.3),
                theta_H=90,
                phi_H=math.degrees(math.atan2(4.3, -24.6)),
            )

        return _measure(switch, round(early * 1e12), early)


_MAGNET = """# MIF 2.1
Specify Oxs_BoxAtlas:film {{ xrange {{0 500e-9}} yrange {{0 125e-9}} zrange {{0 3e-9}} }}
Specify Oxs_RectangularMesh:grid {{ atlas :film cellsize {{{cell}e-9 {cell}e-9 3e-9}} }}
Specify Oxs_UniformExchange {{ A 1.3e-11 }}
Specify Oxs_Demag {{}}
Destination files mmArchive
"""
_RELAX = """
Specify Oxs_CGEvolve:descent {}
Specify Oxs_MinDriver { evolver :descent mesh :grid Ms 8e5 m0 {1 0.25 0.1}
  stopping_mxHxm 0.01 }
Schedule Oxs_MinDriver::Spin files Done
"""
_SWITCH = """
Specify Oxs_FixedZeeman {{ field {{-24.6 4.3 0}} multiplier 795.7747155 }}
Specify Oxs_RungeKuttaEvolve:scheme {{ alpha 0.02 gamma_G 2.211e5 method rkf54 }}
Specify Oxs_TimeDriver {{ evolver :scheme mesh :grid Ms 8e5
  m0 {{ Oxs_FileVectorField {{ atlas :film file {start} }} }}
  stopping_time {picoseconds}e-12 stage_count 1 }}
Schedule DataTable files Step 4
Schedule DataTable files Done
"""


def oommf(command: str, cell: float, folder: Path, picoseconds: int, early: float) -> Result:
    def solve(problem: str) -> None:
        (folder / "film.mif").write_text(_MAGNET.format(cell=cell) + problem)
        words = "boxsi", "+fg", "-threads", 2, "-kill", "all", folder / "film.mif"
        run([*shlex.split(command), *words], folder, **_THREADS)

    def switch(duration: int) -> Curve:
        (path := folder / "film.odt").unlink(missing_ok=True)
        solve(_SWITCH.format(picoseconds=duration, start=next(folder.glob("*.omf")).name))
        heading = next(line for line in path.read_text().splitlines() if "Columns:" in line)
        names = shlex.split(heading.replace("{", '"').replace("}", '"'))[2:]
        wanted = [f"Oxs_TimeDriver::{name}" for name in ("Simulation time", "mx", "my", "mz")]
        table = np.loadtxt(path, ndmin=2, usecols=[names.index(name) for name in wanted])
        return table[:, 0], table[:, 1:]

    solve(_RELAX)
    return _measure(switch, picoseconds, early)
