"""The derivatives of moments, spins, and the parameters that are lumped with those as weights.

Each is a sum X_i = Σ ρ p V/4 over the corners of cells at the unknown i. The weight ρ is Ms, or the
spin density Ms/γ, and p is 1, an applied field, the damping or the temperature.
"""

import functools

import numpy as np

from ...magnet.magnet import Magnet
from ...magnet.parameter import NOWHERE, Parameter, Values
from ...magnet.site_values import SiteValues
from ...magnet.sites import Sites, cell_points, corner_points, volume_sites
from ...support.parallel import anywhere
from ...support.types import Floats
from ..contribution import Applied
from .slope import Slope
from .totals import Totals


class Weight:
    """Collects the gradient by the density ρ of one sublattice, which is Ms or Ms/γ.

    It is called a weight since means over the cells at an unknown are weighted by it. An argument
    `weight` of `Sensitivity` is something else: a plain factor.

    Attributes:
        is_needed: Whether ρ depends on a wanted variable.
        by_lumped, by_cells: The gradient by Σ ρ V/4 at each unknown, and by ρ in each cell.
    """

    def __init__(self, magnet: Magnet, on_cells: Floats, is_needed: bool) -> None:
        self.magnet, self.on_cells, self.is_needed = magnet, on_cells, is_needed
        self.lumped = magnet.space.weights(on_cells)
        self.by_lumped, self.by_cells = np.zeros(len(self.lumped)), np.zeros(len(on_cells))

    def taken(self) -> Floats:
        """The whole gradient by ρ in each cell. The sums then start again from zero."""
        unknowns, volumes = self.magnet.unknowns, self.magnet.mesh.cell_volumes
        means = unknowns.with_ghosts(self.by_lumped)[unknowns.cells].mean(axis=1)
        gradient = self.by_cells + volumes * means
        self.by_lumped[:], self.by_cells[:] = 0, 0
        return gradient


class Weights:
    """Those of one sublattice, with the way from them to its Ms and γ."""

    def __init__(self, magnet: Magnet, totals: Totals) -> None:
        self._magnet, self._totals = magnet, totals
        of_Ms, of_gamma = (totals.needs(magnet.parameters[key]) for key in ("Ms", "gamma"))
        self.Ms = Weight(magnet, magnet.Ms, of_Ms)
        self.spin = Weight(magnet, magnet.spin_density, of_Ms or of_gamma)

    def flush(self) -> None:
        if not self.spin.is_needed:
            return
        magnet, centres = self._magnet, cell_points(self._magnet.mesh)
        # These are the gradients by the logarithms of the two weights.
        by_Ms, by_spin = (weight.taken() * weight.on_cells for weight in (self.Ms, self.spin))
        for key, gradient in (("Ms", by_Ms + by_spin), ("gamma", -by_spin)):
            values = magnet.parameters[key].on(centres._replace(volumes=None)).at(0.0)
            collector = self._totals.collector(magnet.parameters[key], centres)
            collector.add(gradient / np.where(values > 0, values, np.inf))


class Lumped:
    """The derivatives of X for one parameter p, by p and by the weight."""

    def __init__(self, parameter: Parameter, weight: Weight, totals: Totals) -> None:
        self._parameter, self._weight, self._totals = parameter, weight, totals
        self._by_parameter, mesh = totals.needs(parameter), weight.magnet.mesh
        self.is_needed = self._by_parameter or weight.is_needed
        self._pending: Floats | None = None  # the sum of w, for a p that does not vary in time
        if self.is_needed and parameter.is_uniform:
            self._uniform = parameter.on(NOWHERE)
            self._collector = totals.collector(parameter, NOWHERE)
        elif self.is_needed:
            sites = volume_sites(mesh, mesh.regions, [parameter], weight.on_cells)
            self._sampled = SiteValues(sites, [parameter])
            self._sites: Sites | None = None

    def add(self, w: Floats, seconds: float) -> None:
        """Add the derivative of Σ w_i · X_i."""
        if not self.is_needed:
            return
        if self._parameter.varies_in_time:
            self._pass_on(w, seconds)
        elif self._pending is None:
            self._pending = w.copy()
        else:
            self._pending += w

    def flush(self) -> None:
        if self._pending is not None:
            self._pass_on(self._pending, 0.0)
        self._pending = None

    def _pass_on(self, w: Floats, seconds: float) -> None:
        """Σ w_i · X_i has the derivative ρ w V/4 by p at a corner, and w · p V/4 by ρ.

        The latter takes one of three ways. If p is uniform, or has one value at each unknown, then
        X_i = p_i Σ ρ V/4, and the derivative by that sum is enough. If p jumps at an unknown, as
        between two regions, each cell needs the p at its own corners.
        """
        weight = self._weight
        if self._parameter.is_uniform:
            if self._by_parameter:
                self._collector.add((weight.lumped @ w)[None], seconds)
            if weight.is_needed:
                weight.by_lumped += np.dot(w, self._uniform.at(seconds)[0])
            return
        (values,), sites = self._sampled.at(seconds), self._sampled.sites
        if self._sites is not sites:  # at first, and when an f(x, t) has begun to jump
            self._sites = sites
            self._collector = self._totals.collector(self._parameter, sites.points)
            self._has_jumps = anywhere(weight.magnet.comm, len(sites.unknowns) > len(w))
        if self._by_parameter:
            self._collector.add((sites.sizes * w[sites.unknowns].T).T, seconds)
        if weight.is_needed and self._has_jumps:
            weight.by_cells += self._by_cells(w, seconds)
        elif weight.is_needed:
            weight.by_lumped += _row_sums(w * values)

    @functools.cached_property
    def _at_corners(self) -> Values:
        return self._parameter.on(corner_points(self._weight.magnet.mesh))

    def _by_cells(self, w: Floats, seconds: float) -> Floats:
        """Σ w · p V/4 over the corners of each cell."""
        mesh = self._weight.magnet.mesh
        w = mesh.unknowns.with_ghosts(w)[mesh.unknowns.cells.ravel()]
        products = _row_sums(w * self._at_corners.at(seconds))
        return mesh.cell_volumes / 4 * products.reshape(-1, 4).sum(axis=1)


def _row_sums(values: Floats) -> Floats:
    return values @ np.ones(3) if values.ndim > 1 else values


class AppliedSlope(Slope):
    """An applied field has the force X with the weight Ms, and the energy −Σ m · X."""

    def __init__(
        self, magnet: Magnet, number: int, part: Applied, weight: Weight, totals: Totals
    ) -> None:
        assert part.parameter is not None
        super().__init__(magnet, [number])
        self._lumped, self._scale = Lumped(part.parameter, weight, totals), part.scale

    def add(self, m: Floats, t: float, v: Floats, of_energy: float, of_force: float) -> None:
        w = self._scale * of_force * self.own(v)
        if of_energy:
            w -= self._scale * of_energy * self.own(m)
        self._lumped.add(w, t * self.magnet.time_unit)

    def add_curvature(self, m: Floats, t: float, u: Floats, v: Floats, weight: float) -> None:
        pass

    def flush(self) -> None:
        self._lumped.flush()
