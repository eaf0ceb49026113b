"""What a track that goes on for ever adds to the stray field of its meshed part.

Beyond each end face, M is that of the face (`continuation.py`). The charges of that continuation
cancel those on the face, and go on along the sides. If H is the whole field, and Hₑ that of the
continuation of the end e, the energy of the meshed part is

    E = −½ ∫ M · H − ½ Σₑ ∫ (M − Mₑ) · Hₑ + (2 q∥² − q⊥²) / (16π L).

Mₑ is the face's M, continued inwards. For given ends, H is the gradient of E, so a wall has the
same energy wherever it is. If m does not vary along the track, E is that of a length L of it. The
last term is the interaction that the two continuations have if they differ, by their leading
multipoles; q is the integral of that difference over the cross-section. With it, a wall's energy
does not depend on L. The field is not the gradient of E at the end faces, since to turn m there
would turn all that lies beyond.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from ..magnet.magnet import Magnet
from ..magnet.net_moment import net_at_unknowns
from ..mesh.geometry import basis_gradients
from ..mesh.track import EndFace, Track
from ..numerics.arrays import weighted_product
from ..support.parallel import anywhere, total
from ..support.types import Floats
from .charges import beside_edges
from .continuation import Continuation

_REACH = 10  # cells, within which the method's error for the charges on an end face has died away
_SAME_MS = 1e-6  # of the largest


class _End:
    """A continuation with the Ms of one magnet.

    Attributes:
        means: The matrix from m at this rank's unknowns to their share of M on the patches.
        own_means, Ms: Each sublattice's part of that matrix and its Ms, on the finest patches.
        facing: For each unknown, the finest patch that it sees when it looks along the track.
    """

    def __init__(self, magnet: Magnet, track: Track, face: EndFace) -> None:
        mesh, unknowns, boundary = magnet.mesh, magnet.mesh.unknowns, magnet.mesh.vertices.boundary
        self.beyond = mesh.operator(
            (Continuation, track, face.sign), lambda: Continuation(track, face)
        )
        patches = self.beyond.triangles_in
        areas = np.bincount(patches.ravel(), np.tile(face.areas, len(patches)))

        # Each corner of a triangle gives a third of its Ms times its area to its patches.
        cells = boundary.cells[face.faces]
        corners = mesh.vertices.at_corners(unknowns, cells, boundary.triangles[face.faces])
        means, weights = [], []
        for each in magnet.sublattices:
            thirds: Any = np.column_stack([face.rows, each.Ms[cells] * face.areas[face.rows] / 3])
            owned, arrived = unknowns.send_to_owners(corners.ravel(), thirds.repeat(3, axis=0))
            rows = patches[:, arrived[:, 0].astype(np.int64)]
            places = rows.ravel(), np.tile(owned, len(rows))
            entries = (arrived[:, 1] / areas[rows]).ravel(), places
            means.append(scipy.sparse.csr_array(entries, shape=(len(areas), unknowns.owned)))
            weights.append(np.bincount(owned, arrived[:, 1], unknowns.owned))
        self.means: Any = scipy.sparse.hstack(means, format="csr")
        self.weights = np.concatenate(weights)  # for ∫ Ms m over the face

        centres = self.beyond.patch_centres()
        self.areas, self.own_means = areas[: len(centres)], [each[: len(centres)] for each in means]
        Ms = total(magnet.comm, np.array([each.sum(axis=1) for each in self.own_means]))
        self.Ms = np.where(Ms > 0, Ms, np.inf)[..., None]  # a sublattice may be absent there
        self.facing = KDTree(centres[:, :2]).query(self.beyond.centroids[:, :2])[1]


class EndlessField:
    """For one magnet. Fields are in units of its largest Ms."""

    def __init__(self, magnet: Magnet, track: Track) -> None:
        self._magnet, self._track = magnet, track
        self._ends = [_End(magnet, track, face) for face in track.ends]
        self._means: Any = scipy.sparse.vstack([end.means for end in self._ends], format="csr")
        self._matrices = [end.beyond.matrix for end in self._ends]
        self._rows_of_first_end = self._ends[0].means.shape[0]

    def _Ms_varies_along(self, magnet: Magnet) -> bool:
        """For one sublattice: by the charges of a uniform m along the track, away from the ends."""
        mesh, track = magnet.mesh, self._track
        slopes = basis_gradients(mesh.vertices.points[mesh.vertices.cells]) @ track.direction
        slopes = (mesh.cell_volumes[:, None] * slopes).ravel()
        rows = np.column_stack([slopes * magnet.Ms.repeat(4), slopes, abs(slopes)])
        charges, of_surface, sizes = magnet.unknowns.sum_at_owners(
            magnet.unknowns.cells.ravel(), rows
        ).T
        is_inner = abs(of_surface) < _SAME_MS * sizes  # not on an end, or on a curved side
        return anywhere(magnet.comm, (abs(charges) > 2 * _SAME_MS * sizes)[is_inner].any())

    def cancel_error(self, of_body: Callable[[Floats, Floats], None]) -> None:
        """Make the charges on the end faces cancel exactly, and not only as the mesh gets finer.

        A layer that is magnetised along the track has no field. What is computed for it near an end
        is the error of `of_body`, which writes the body's own field of m. That error is subtracted
        from then on, in proportion to the mean of m along the track on the layer's face.
        """
        if any(map(self._Ms_varies_along, self._magnet.sublattices)):
            return
        magnet, track = self._magnet, self._track
        layers = [moments > 0 for moments in magnet.layer_moments] or [magnet.moments > 0]
        each = map(magnet.rows_of, range(len(magnet.sublattices)))
        layers, errors = [layer & rows for rows in each for layer in layers], []
        for layer in layers:
            of_body(m := np.outer(layer, track.direction), error := magnet.zeros())
            self.add(m, error)
            errors.append(net_at_unknowns(magnet, error))

        # Each layer's mean m on the face joins the patches as one more row of `_means`, and its
        # error as one more column of the matrix. It fades out with the depth.
        means, self._matrices = [], []
        for end in self._ends:
            weights = end.weights * layers
            weights = weights / (total(magnet.comm, weights.sum(axis=1, keepdims=True)) + 1e-300)
            means += [end.means, scipy.sparse.csr_array(weights)]
            reach = min(_REACH * end.beyond.size, track.length / 2)
            shares = np.clip(2 - 2 * end.beyond.depths / reach, 0, 1)
            near = np.flatnonzero(shares)
            columns = np.repeat(end.means.shape[0] + np.arange(len(layers)), len(near))
            along = np.concatenate([-(shares[:, None] * error)[near] for error in errors])
            more = np.tile(near, len(layers)), columns, along[:, :, None] * track.direction
            self._matrices.append(end.beyond.matrix.plus(*more))
        self._means = scipy.sparse.vstack(means, format="csr")
        self._rows_of_first_end += len(layers)

    def _on_faces(self, m: Floats) -> tuple[Floats, Floats]:
        """M on the patches of each end."""
        M = total(self._magnet.comm, self._means @ m)
        return M[: self._rows_of_first_end], M[self._rows_of_first_end :]

    def add(self, m: Floats, out: Floats) -> None:
        """Add the field of both continuations at this rank's unknowns."""
        for matrix, M in zip(self._matrices, self._on_faces(m), strict=True):
            for own in self._magnet.split(out):
                matrix.add_product(M, own)

    def field_at(self, m: Floats, targets: Floats) -> Floats:
        """The same at any points, which must be the same on all ranks."""
        comm, field = self._magnet.comm, np.zeros_like(targets)
        own, mesh = slice(comm.rank, None, comm.size), self._magnet.mesh
        targets = beside_edges(mesh, mesh.wrapped(targets))
        for end, M in zip(self._ends, self._on_faces(m), strict=True):
            field[own] += end.beyond.field_at(targets[own], M)
        return total(comm, field)

    def energy(self, m: Floats) -> float:
        """This rank's share of E + ½ ∫ M · H."""
        magnet, energy, integrals = self._magnet, 0.0, []
        for end, matrix, M in zip(self._ends, self._matrices, self._on_faces(m), strict=True):
            matrix.add_product(M, field := magnet.net.zeros())
            finest, states = M[: len(end.areas)], magnet.split(m)
            parts = finest[None]
            if len(states) > 1:
                own = [means @ each for means, each in zip(end.own_means, states, strict=True)]
                parts = total(magnet.comm, np.array(own))
            differences = states - (parts / end.Ms).take(end.facing, axis=1)
            for moments, each in zip(magnet.split(magnet.moments), differences, strict=True):
                energy -= weighted_product(moments, each, field) / 2
            integrals.append(end.areas @ finest)
        if magnet.comm.rank or any(magnet.mesh.periodic):  # there a charged wall has no finite E
            return energy
        q = integrals[0] - integrals[1]
        along = float(q @ self._track.direction)
        return energy + (3 * along**2 - float(q @ q)) / (16 * math.pi * self._track.length)
