"""The speed of an antiferromagnet's magnons, below which a frame must stay.

Two opposed sublattices with the spin density s = Ms / γ cant when they turn, which gives their Néel
vector n the kinetic energy density s² ṅ² / (2 J). With the exchange energy A |∇n|², waves then
travel at c = √(2 A J) / s. Of three sublattices at 120°, the slower waves tilt their plane. Those
have the same inertia and half the stiffness.

In a faster frame no wave could travel towards the front. Any tilt of m at the front face, such as
DMI gives, would then flow into the mesh and grow.
"""

import math

from mpi4py import MPI

import numpy as np

from ...magnet.magnet import Magnet
from ...magnet.sites import cell_points
from ...mesh.track import Track
from ...support.parallel import total


def magnon_speed(magnet: Magnet, track: Track) -> float:
    """The least c at the ends of the track, in m/s. Without opposed sublattices it is infinite."""
    if (parameter := magnet.parameters.get("J")) is None:
        return math.inf
    mesh, unknowns = magnet.mesh, magnet.mesh.unknowns
    J = np.broadcast_to(parameter.on(cell_points(mesh)).at(parameter.clock.now), magnet.A.shape)
    spins = np.array([each.spin_density for each in magnet.sublattices])
    counts = (spins > 0).sum(axis=0)
    is_at_end = unknowns.with_ghosts(np.any([track.unknowns_on(end) for end in track.ends], axis=0))
    chosen = is_at_end[unknowns.cells].any(axis=1) & (counts > 1) & (J > 0) & (magnet.A > 0)
    stiffness = magnet.A[chosen] / (counts[chosen] - 1)
    speeds = np.sqrt(2 * stiffness * J[chosen]) / (spins.sum(axis=0) / counts)[chosen]
    least = float(total(mesh.comm, speeds.min(initial=np.inf), MPI.MIN))
    return least / (magnet.density_unit * magnet.time_unit)
