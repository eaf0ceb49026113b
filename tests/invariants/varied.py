"""A problem in which every parameter of the terms and the materials is a `Variable`."""

from typing import NamedTuple

import numpy as np
from invariants.bodies import BODIES
from invariants.physics import EASY, FERROMAGNET, ORDERS
from invariants.problem import Problem

import llg_fenicsx as llg

FORMS = "uniform", "by region", "per cell", "pulse"
TIMES = -0.7e-13, 1.9e-13, 6e-13  # of a pulse; a static result lies between the first two
PULSE = 1, 1.2, 0.9


class Named(NamedTuple):
    name: str
    variable: llg.Variable


class VariedProblem(Problem):
    """`variables` has those that were made so far. Each is of the given form, if it may be."""

    def __init__(self, body, terms, form, order=None):
        super().__init__(BODIES[body], terms, order=ORDERS[order] if order else FERROMAGNET)
        self.form, self.variables, self._term = form, [], ""

    def _kept(self, name, variable):
        self.variables.append(Named(name, variable))
        return variable

    def parameter(self, name, value, is_strength):
        if "Term" in self.terms and name.split(".")[0] in ("Material", "Sublattices"):
            return value.a  # a user's own term may read these, so their gradient is refused
        if name == "Interlayer.D" and "random grains" in self.body.traits:
            return 0
        if self.form == "by region":
            return self.by_side(*(self._kept(name, llg.Variable(each)) for each in value[:2]))
        if self.form == "per cell":

            def graded(x):
                return np.multiply.outer(value.a, self._grading(x))

            return self._kept(name, llg.Variable.per_cell(self.mesh, graded))
        if self.form == "pulse" and value.may_vary_in_time:
            return self._kept(name, llg.Variable.pulse(TIMES, np.multiply.outer(PULSE, value.a)))
        return self._kept(name, llg.Variable(value.a))

    def simulation(self, m=None):
        """One side has more anisotropy, or two equal sides would have degenerate modes."""
        sim = super().simulation(m)
        sim.add(llg.UniaxialAnisotropy(self.by_side(0, 2e5), EASY, name="of side b"))
        return sim

    def current(self, amperes):
        is_pulse = self.form == "pulse"
        current = llg.Variable.pulse(TIMES, PULSE) if is_pulse else llg.Variable(1.0)
        return amperes * self._kept(f"{self._term}.I", current)

    def term(self, name):
        self._term = name
        term = super().term(name)
        if name == "Zeeman" and self.form in ("per cell", "pulse"):
            return llg.Zeeman(H=term.B / llg.MU0, name=name, sublattice=term.sublattice)
        return term
