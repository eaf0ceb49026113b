"""From a body, some terms and a way of writing them to a `Simulation`."""

import random

import numpy as np
from invariants import meshing, physics
from invariants.bodies import LENGTH, WIDTH
from invariants.physics import COUPLING, FERROMAGNET, MATERIAL, SHARES, TERMS
from invariants.writing import PLAIN, VARIABLE_FORMS

import llg_fenicsx as llg

FAR_MATERIAL = llg.Material(Ms=1.4e6, A=3e-11, alpha=0.5)  # its Ms becomes the unit of fields
FAR_ANISOTROPY = 1e8  # which lifts the far body's modes above those that are compared
COLD = 1e-12  # kelvins


class Problem:
    """Vectors and points in the body's own frame go in and come out; the mesh's frame is hidden."""

    def __init__(self, body, terms, profile="uniform", writing=PLAIN, seed=0, order=FERROMAGNET):
        self.order = order
        self.body, self.terms, self.profile, self.writing = body, terms, profile, writing
        self.placed, self._seed = meshing.placed(body, writing.geometry), seed
        self.mesh, self.copies = self.placed.mesh, writing.geometry.copies

    def named(self, prefix):
        return [name for name in self.mesh.region_names if name.startswith(prefix)]

    def side(self, letter):
        """The regions of side "a" or "b"."""
        grains = sorted(set(self.mesh.regions) - set(self.mesh.region_names.values()))
        return self.named(letter) + grains["ab".index(letter) :: 2]

    def by_side(self, a, b):
        return dict.fromkeys(self.side("a"), a) | dict.fromkeys(self.side("b"), b)

    def polar(self, vectors):
        return np.asarray(vectors) @ self.placed.matrix.T

    def axial(self, vectors):
        return np.asarray(vectors) @ self.placed.spin_matrix.T

    def back(self, vectors):
        """Axial vectors in the mesh's frame, in the body's."""
        return np.asarray(vectors) @ self.placed.spin_matrix

    def state(self, function):
        """A function of the body's x that gives m, as one of the mesh's x."""
        return lambda x: self.axial(np.transpose(function(self.placed.place(x)))).T

    def pulse(self, t):
        return 1 + 0.5 * np.sin((t - self.writing.delay) / physics.PULSE_TIME + 0.3)

    def current(self, amperes):
        if self.profile == "pulsed":
            return lambda t: amperes * self.pulse(t)
        return (lambda t: amperes) if self.writing.form in ("f(t)", "f(x, t)") else amperes

    def _grading(self, x):
        u, v, w = 2 * np.pi * self.placed.place(x) / [[LENGTH], [WIDTH], [self.body.height]]
        return 1 + 0.15 * np.sin(u + 1) + 0.1 * np.cos(v) + 0.03 * np.sin(w + 0.5)

    def _in_frame(self, value, kind):
        if kind in ("polar", "axial"):
            return getattr(self, kind)(value)
        return value * np.linalg.det(self.placed.matrix).round() ** (kind == "pseudoscalar")

    def _form(self, name, value):
        form, only = self.writing.form, self.writing.only
        chosen = name == only if only else random.Random(f"{self._seed} {name}").random() < 0.6
        has_time = form in ("f(t)", "f(x, t)", "Variable.pulse")
        return form if chosen and (value.may_vary_in_time or not has_time) else None

    def _variable(self, form, value):
        if form == "Variable.pulse":
            return llg.Variable.pulse([0, physics.PULSE_TIME], [value, value])
        return (
            llg.Variable(value) if form == "Variable" else llg.Variable.per_cell(self.mesh, value)
        )

    def parameter(self, name, value, is_strength):
        """The parameter in the writing's form, or else in the simplest that fits its profile."""
        form, stepped = self._form(name, value), self.profile == "stepped"
        a = self._in_frame(value.a, value.kind)
        b = self._in_frame(value.b, value.kind) if stepped else a
        graded = is_strength and self.profile == "graded"
        pulsed = is_strength and self.profile == "pulsed" and value.may_vary_in_time

        def written(a, b):
            if form in VARIABLE_FORMS and not (graded or pulsed):
                return self._variable(form, a)

            def at(x, t):
                in_b = self.body.in_b(self.placed.place(x)) if a is not b else False
                values = np.where(in_b, np.asarray(b)[..., None], np.asarray(a)[..., None])
                factor = self._grading(x) if graded else np.ones(x.shape[1])
                return values * factor * (self.pulse(t) if pulsed else 1)

            in_space = graded or form in ("f(x)", "f(x, t)")
            if pulsed or form in ("f(t)", "f(x, t)"):
                return at if in_space else lambda t: a * (self.pulse(t) if pulsed else 1)
            return (lambda x: at(x, 0.0)) if in_space else a

        if form == "dict" or (stepped and form not in ("f(x)", "f(x, t)")):
            far = dict.fromkeys(self.named("far"), written(a, a))
            return self.by_side(written(a, a), written(b, b)) | far
        return written(a, b)

    def term(self, name):
        entry = TERMS[name]
        arguments = {
            key: self.parameter(f"{name}.{key}", value, is_strength=index == 0)
            for index, (key, value) in enumerate(entry.values.items())
        }
        if self.order.sublattice is not None and name != "MovingFrame":
            arguments["sublattice"] = self.order.sublattice
        if self.writing.as_densities and entry.density:
            kind = llg.SurfaceEnergy if "surface" in entry.traits else llg.Energy
            return kind(entry.density, name, **arguments)
        return entry.kind(**arguments | entry.more(self), name=name)

    def _scaled(self, name, value, factor, is_strength):
        scaled = value._replace(a=np.multiply(factor, value.a), b=np.multiply(factor, value.b))
        return self.parameter(name, value if factor == 1 else scaled, is_strength)

    def _material(self, share):
        values = {
            key: self._scaled(f"Material.{key}", value, share, is_strength=key != "gamma")
            for key, value in MATERIAL.items()
        }
        return llg.Material(**values)

    def materials(self):
        each = [self._material(share) for share in SHARES[: len(self.order.signs)]]
        materials = self.by_side(each[0], each[0])
        if len(each) > 1:
            factors = {"J": -self.order.signs[1], "A12": 1, "d": 1}
            coupling = {
                key: self._scaled(f"Sublattices.{key}", value, factors[key], key != "A12")
                for key, value in COUPLING.items()
            }
            materials |= dict.fromkeys(self._with_sublattices, llg.Sublattices(each, **coupling))
        others = dict.fromkeys(self.named("s")) | dict.fromkeys(self.named("far"), FAR_MATERIAL)
        return materials | others

    @property
    def _with_sublattices(self):
        return [region for letter in self.order.sides for region in self.side(letter)]

    def ordered(self, states):
        """From a state by region, one in which each sublattice lies along it or against it."""
        if len(self.order.signs) < 3:  # the library's own rule
            return states
        return {
            region: llg.by_sublattice(*[m] * 3) if region in self._with_sublattices else m
            for region, m in states.items()
        }

    def _start(self, tilt, count):
        """Two sublattices start opposite, by the library's own rule. Three start a little apart."""
        each = [self.state(physics.start(self.body.height, tilt + 0.03 * i)) for i in range(count)]
        return each[0] if count < 3 else llg.by_sublattice(*each)

    def simulation(self, m=None):
        terms = [
            llg.UniaxialAnisotropy(K, self.polar(axis), name=name)
            for name, (K, axis) in physics.BACKGROUND.items()
        ]
        terms += map(self.term, self.terms)
        if self.named("far"):
            axis = self.polar(physics.EASY)
            terms += [llg.UniaxialAnisotropy({"far": FAR_ANISOTROPY}, axis, name="easy")]
        terms += [llg.Frozen("far")] * self.writing.far_is_frozen
        terms += [llg.Thermal(COLD, seed=1)] * self.writing.cold
        if m is None:
            tilt = 0.0 if "continuous" in self.body.traits else 0.4  # so that m jumps where it can
            far = dict.fromkeys(self.named("far"), self._start(0.0, 1))
            m = (
                self.by_side(*(self._start(each, len(self.order.signs)) for each in (0, tilt)))
                | far
            )
        sim = llg.Simulation(self.mesh, self.materials(), terms, m=m)
        if self.writing.far_is_frozen:  # in a direction that it would leave if it could
            sim.m = {"far": self.axial(physics.HARD)}
        sim.t = self.writing.delay
        return sim

    @property
    def probes(self):
        """Some points within the magnet, in the mesh's frame and in metres."""
        plan = meshing.arrays_of(self.body)
        cells = plan.cells[plan.regions != plan.region_names.get("s")]
        weights = np.array([0.4, 0.3, 0.2, 0.1])
        return self.placed.points(weights @ plan.points[cells[:: len(cells) // 23]])

    def sample(self, sim):
        """Each sublattice in turn, with the sign that brings it near the easy axis."""
        if self.order is FERROMAGNET:
            return self.back(sim.sample(self.probes))
        each = enumerate(self.order.signs)
        return self.back(np.vstack([s * sim.sample(self.probes, sublattice=i) for i, s in each]))
