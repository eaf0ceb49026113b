"""From a state at the unknowns of a magnet to the arrays of a snapshot."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ..io.snapshot import Snapshot, gathered
from ..io.sublattices import SublatticeState, point_arrays
from ..support.types import Floats
from .magnet import Magnet
from .net_moment import net_at_points, net_at_unknowns


def as_shown(magnet: Magnet, values: Floats) -> Floats:
    """Vectors by sublattice as users see them: with NaN where that sublattice is absent."""
    if magnet.is_absent is not None:
        values = np.where(magnet.is_absent[:, None], np.nan, values)
    return magnet.split(values)


def sampled(magnet: Magnet, values: Floats, targets: Floats, sublattice: int | None) -> Floats:
    """At points in the mesh's unit: one sublattice's values, or else their mean by Ms."""
    if sublattice is None:
        return net_at_points(magnet, values, targets)
    number = magnet.checked_sublattice("sublattice", sublattice)
    return magnet.mesh.interpolate(as_shown(magnet, values)[number], targets)


def named_vectors(magnet: Magnet, m: Floats, fields: Mapping[str, Floats]) -> dict[str, Floats]:
    """m and the terms' fields at the owned unknowns of the mesh, by their names in a file."""
    if len(magnet.sublattices) == 1:
        return {"m": m} | {f"H_{name}": H for name, H in fields.items()}
    shown = {name: as_shown(magnet, H) for name, H in fields.items()}
    states = [
        SublatticeState(own, each.Ms_in_SI, {name: H[number] for name, H in shown.items()})
        for number, (each, own) in enumerate(
            zip(magnet.sublattices, as_shown(magnet, m), strict=True)
        )
    ]
    return {"n": magnet.neel(m), "m": net_at_unknowns(magnet, m), **point_arrays(states)}


def stored_Ms(magnet: Magnet) -> Floats:
    """On this rank's cells, in A/m. With sublattices it has a column for each."""
    columns = [each.Ms_in_SI for each in magnet.sublattices]
    return np.column_stack(columns) if len(columns) > 1 else columns[0]


def gathered_state(magnet: Magnet, t: float, m: Floats) -> Snapshot | None:
    """On rank 0, the snapshot of the state m at t seconds, with all its sublattices."""
    return gathered(magnet.mesh, t, named_vectors(magnet, m, {}), stored_Ms(magnet))


def states_everywhere(magnet: Magnet, states: Sequence[Floats]) -> list[Snapshot]:
    """On all ranks, the snapshots of several states. They share the arrays of their mesh."""
    snapshots: list[Snapshot] = []
    for m in states:
        new = magnet.comm.bcast(gathered_state(magnet, 0.0, m))
        first = snapshots[0] if snapshots else new
        pairs = zip(first.sublattices, new.sublattices, strict=True)
        own = tuple(old._replace(m=state.m) for old, state in pairs)
        snapshots.append(dataclasses.replace(first, m=new.m, n=new.n, sublattices=own))
    return snapshots
