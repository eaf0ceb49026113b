"""What a mode and a driven response share: a complex δm on the mesh, to sample, draw and save."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...io import vtk
from ...io.snapshot import Snapshot, gathered_values
from ...magnet.magnet import Magnet
from ...magnet.snapshots import gathered_state, named_vectors, sampled
from ...support import checks
from ...support.errors import InputError
from ...support.parallel import together
from ...support.text import PathLike, as_path
from ...support.types import Floats
from ..sphere import TINY

_LEAST_SHARE = 1e-3  # of an amplitude; a rough choice, which bounds the penalty for a node


def readable_frequency(f: float) -> str:
    return f"{f / 1e9:.4g} GHz" if f >= 1e6 else f"{f:.4g} Hz"


class Wave:
    """A small motion δm = Re(φ(x) exp(−2π i f t)) about the state m.

    Attributes:
        frequency: f, in Hz.
        k: In rad/m. On a periodic mesh, φ is exp(i k · x) times the `values` at the unknowns.
    """

    def __init__(self, magnet: Magnet, m: Floats, values: Any, frequency: float) -> None:
        self.mesh, self.frequency, self.k = magnet.mesh, frequency, np.zeros(3)
        self._magnet, self._m, self._values = magnet, m, values

    def _sampled(self, points: Any, at: Callable[[Floats, Floats], Floats]) -> Any:
        """`at` samples a real field of the magnet, at points in the mesh's unit."""
        points = checks.points("points", points)
        parts = self._values.real, self._values.imag
        real, imaginary = (at(part, points / self.mesh.unit) for part in parts)
        return (real + 1j * imaginary) * np.exp(1j * points @ self.k)[:, None]

    def sample(self, points: Any, *, sublattice: int | None = None) -> Any:
        """The complex φ at (n, 3) points in metres; NaN outside the magnet.

        With `Sublattices` it is that of the one with this number, and NaN where a region lacks it.
        By default it is the change of the net moment over the sum of the Ms.
        """
        return self._sampled(points, lambda part, x: sampled(self._magnet, part, x, sublattice))

    def sample_neel(self, points: Any) -> Any:
        """The same for the change of the Néel vector. In ferromagnetic regions it is that of m.

        Example:
            >>> pair = llg.Sublattices([permalloy, permalloy], J=2e7)
            >>> easy = llg.UniaxialAnisotropy(1e5, (0, 0, 1))
            >>> mode = llg.Simulation(mesh, pair, [easy], m=(0, 0, 1)).modes(1)[0]
            >>> for change in (mode.sample_neel, mode.sample):
            ...     print(abs(change([(1e-9, 1e-9, 1e-9)])).round(2))
            [[0.66 0.66 0.  ]]
            [[0.05 0.05 0.  ]]
        """
        if len(self._magnet.sublattices) == 1:
            raise InputError("The magnet has no Sublattices, and so no Néel vector. Use sample.")
        return self._sampled(
            points, lambda part, x: self.mesh.interpolate(self._magnet.neel(part), x)
        )

    def _gather_all(self, repeat: Sequence[int]) -> tuple[Snapshot, dict[str, Any]] | None:
        """On rank 0: the state at rest, and the change of each of its vectors, by their names."""
        rest = gathered_state(self._magnet, 0.0, self._m)
        real, imaginary = (
            named_vectors(self._magnet, part, {}) for part in (self._values.real, self._values.imag)
        )
        pairs = {name: np.stack([real[name], imaginary[name]], axis=2) for name in real}
        values = {name: gathered_values(self.mesh, v.reshape(-1, 6)) for name, v in pairs.items()}
        with together(self.mesh.comm):
            whole = rest and rest.repeated(repeat)
        if whole is None:
            return None
        phases = np.exp(1j * whole.unit * whole.points @ self.k)[:, None]
        return whole, {
            name: np.resize(np.asarray(each).view(complex), whole.m.shape) * phases
            for name, each in values.items()
        }

    def gather(
        self, repeat: Sequence[int] = (1, 1, 1), *, sublattice: int | None = None
    ) -> tuple[Snapshot, Any] | None:
        """On rank 0: the state at rest in so many periodic cells, and φ at its points.

        With `Sublattices`, φ is the change of the snapshot's Néel vector ``n``. If one of them is
        chosen, the snapshot and φ are those of that one, in the regions that have it.
        """
        if sublattice is not None:
            self._magnet.checked_sublattice("sublattice", sublattice)
        if (whole := self._gather_all(repeat)) is None:
            return None
        rest, changes = whole
        if sublattice is None or not rest.sublattices:
            return rest, changes.get("n", changes["m"])
        present = np.unique(rest.cells[rest.sublattices[sublattice].Ms > 0])
        return rest.of_sublattice(sublattice), changes[f"m{sublattice}"][present]

    def save(self, path: PathLike) -> None:
        """Write a ``.vtu`` file with ``m``, φ as ``real`` and ``imaginary``, ``amplitude`` and
        ``phase``.

        With `Sublattices` those four belong to the Néel vector ``n``. The net moment ``m`` and the
        sublattices ``m0``, ``m1`` have ``real_m``, ``imaginary_m``, ``real_m0`` and so on.
        """
        path = as_path("path", path)
        if path.suffix.lower() != ".vtu":
            raise InputError(
                f"A {type(self).__name__.lower()} is saved as .vtu, not as {path.name!r}."
            )
        whole = self._gather_all((1, 1, 1))
        with together(self.mesh.comm):
            if whole is not None:
                rest, changes = whole
                values = changes.pop("n" if rest.sublattices else "m")
                fields = rest._point_data() | {"real": values.real, "imaginary": values.imag}
                fields["amplitude"] = np.linalg.norm(values, axis=1)
                fields["phase"] = np.angle(values[:, leading_component(values)])
                for name, each in changes.items():
                    fields |= {f"real_{name}": each.real, f"imaginary_{name}": each.imag}
                about = {"t": 0.0, **self.mesh.about, "frequency": self.frequency}
                ids = np.arange(len(rest.m))
                piece = vtk.Piece(rest.points, ids, rest.cells, rest.regions, rest._stored_Ms())
                path.parent.mkdir(parents=True, exist_ok=True)
                piece.write(path, fields, about | {"k": self.k.tolist()})


def leading_component(values: Any) -> int:
    """The Cartesian component whose phase is shown for a wave.

    It is the one that vanishes least where the amplitude is large. The scores are rounded, so that
    of two equal components the first always wins.
    """
    amplitudes = np.linalg.norm(values, axis=1)
    shares = abs(values) / np.maximum(amplitudes, TINY)[:, None]
    return int((amplitudes @ np.log(shares + _LEAST_SHARE)).round(6).argmax())
