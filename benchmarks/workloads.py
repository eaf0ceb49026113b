"""Problems with known answers. Each is relaxed in one field, and then run in another.

The references for the skyrmion and the cube are OOMMF's, extrapolated from cells of 2 and 1 nm, and
of 4 and 2 nm. That for the ellipse is this library's own, from meshes of 2.5 and 1.75 nm.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import llg_fenicsx as llg
from llg_fenicsx.shapes import Box, Ellipse, Rectangle

PERMALLOY = llg.Material(Ms=8e5, A=1.3e-11, alpha=0.02)
_TURN = Rotation.from_euler("z", 30, degrees=True).as_matrix()


@dataclass(frozen=True)
class Workload:
    """The body is centred on the z axis. `oommf_start` is `start` in Tcl, with x, y and z in nm."""

    size: tuple[float, float, float]  # nm
    mesh: Callable[[float], llg.Mesh]
    start: Any
    oommf_start: str
    fields: tuple[Any, Any]  # mT
    duration: float
    reference: Callable[[], np.ndarray]  # rows of t, mx, my and mz
    material: llg.Material = PERMALLOY
    terms: list[Any] = field(default_factory=list)
    oommf_terms: str = ""
    is_ellipse: bool = False

    def relaxed(self, h: float) -> llg.Simulation:
        sim = self.unrelaxed(self.mesh(h))
        sim.relax()
        return sim

    def unrelaxed(self, mesh: llg.Mesh) -> llg.Simulation:
        terms = [llg.StrayField(), *self.terms, llg.Zeeman(B=np.divide(self.fields[0], 1e3))]
        return llg.Simulation(mesh, self.material, terms, m=self.start)

    def switch(self, sim: llg.Simulation) -> None:
        sim.add(llg.Zeeman(B=np.subtract(self.fields[1], self.fields[0]) / 1e3))

    def error(self, t: np.ndarray, m: np.ndarray) -> float:
        """The largest difference from the reference in a component of ⟨m⟩."""
        times, *curves = self.reference().T
        return float(abs(m - np.transpose([np.interp(t, times, c) for c in curves])).max())


def _stored(name: str) -> Callable[[], np.ndarray]:
    path = Path(__file__).parent / "reference" / f"{name}.csv"
    return lambda: np.loadtxt(path, delimiter=",", skiprows=1)


def _mumag4() -> np.ndarray:
    return np.column_stack(list(dict(llg.mumag4_reference(1)).values()))


def _layer(outline: Any, thickness: float) -> Callable[[float], llg.Mesh]:
    return lambda h: llg.Mesh.from_layers(outline, thickness, h, 1e-9)


def _skyrmion(x: np.ndarray) -> Any:
    theta = 2 * np.arctan(np.exp((10e-9 - np.hypot(x[0], x[1])) / 5e-9))
    phi = np.arctan2(x[1], x[0])
    return np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)


WORKLOADS = {
    "skyrmion": Workload(
        (200, 100, 0.6),
        _layer(Rectangle((200, 100)), 0.6),
        _skyrmion,
        "set a [expr {2*atan(exp((10-hypot($x,$y))/5))}]; set p [expr {atan2($y,$x)}]; "
        "list [expr {sin($a)*cos($p)}] [expr {sin($a)*sin($p)}] [expr {cos($a)}]",
        ((0, 0, 0), (0, 0, -30)),
        200e-12,
        _stored("skyrmion"),
        llg.Material(Ms=5.8e5, A=1.5e-11, alpha=0.05),
        [llg.UniaxialAnisotropy(8e5, (0, 0, 1)), llg.InterfacialDMI(3.5e-3)],
        "Specify Oxs_UniaxialAnisotropy { K1 8e5 axis {0 0 1} }\n"
        "Specify Oxs_DMI_Cnv_z { default_D -3.5e-3 atlas :body D { body body -3.5e-3 } }",
    ),
    "mumag4": Workload(
        (500, 125, 3),
        _layer(Rectangle((500, 125)), 3),
        (1, 0.25, 0.1),
        "list 1 0.25 0.1",
        ((0, 0, 0), (-24.6, 4.3, 0)),
        1e-9,
        _mumag4,
    ),
    "turned": Workload(
        (500, 125, 3),
        _layer(Rectangle((500, 125)).turned(30), 3),
        _TURN @ (1, 0.25, 0.1),
        "",
        ((0, 0, 0), _TURN @ (-24.6, 4.3, 0)),
        1e-9,
        lambda: np.column_stack([_mumag4()[:, 0], _mumag4()[:, 1:] @ _TURN.T]),
    ),
    "cube": Workload(
        (80, 80, 80),
        lambda h: llg.Mesh.from_shape(Box((80, 80, 80)), h, 1e-9),
        lambda x: (-x[1], x[0], 10e-9),
        "list [expr {-$y}] $x 10",
        ((0, 0, 0), (30, 0, 0)),
        200e-12,
        _stored("cube"),
    ),
    "ellipse": Workload(
        (200, 100, 5),
        _layer(Ellipse((100, 50)), 5),
        (1, 0.5, 0),
        "list 1 0.5 0",
        ((0, 30, 0), (-15, 0, 0)),
        1e-9,
        _stored("ellipse"),
        is_ellipse=True,
    ),
}
