"""Every gradient against central differences. See docs/architecture.md."""

import itertools
import random
from typing import NamedTuple

import pytest
from invariants import draws
from invariants.bodies import BODIES
from invariants.differences import RESULTS, errors_of_gradient
from invariants.physics import COUPLING, MATERIAL, ORDERS, TERMS
from invariants.varied import FORMS, VariedProblem

from llg_fenicsx.magnet.materials import COUPLING_KINDS, KINDS

pytestmark = pytest.mark.filterwarnings("ignore::llg_fenicsx.ResolutionWarning")
TERMS_IN_A_CASE = 5


class Case(NamedTuple):
    result: str
    form: str
    body: str
    terms: tuple[str, ...]
    order: str | None = None

    def __str__(self):
        words = [*self[:3], "+".join(self.terms), *filter(None, [self.order])]
        return "-".join(words).replace(" ", "_")

    def is_possible(self):
        features = [("call", RESULTS[self.result].call), ("body", self.body)]
        features += [("term", name) for name in self.terms]
        features += [("order", self.order)] * bool(self.order)
        # A variable for a sublattice in a region that lacks it would be unused.
        has_unused = self.form == "by region" and self.order and ORDERS[self.order].sides != "ab"
        is_moving = self.form == "per cell" and "MovingFrame" in self.terms
        is_refused = set(self.terms) & set(RESULTS[self.result].refused)
        return draws.is_possible(features) and not (has_unused or is_moving or is_refused)


def cases_for(result, form, bodies, orders):
    """Cases that have each possible term. They take their bodies and orders in turn."""
    left = [t for t in TERMS if any(Case(result, form, b, (t,)).is_possible() for b in BODIES)]
    random.Random(f"{result} {form}").shuffle(left)
    while left:
        order = next(orders)
        tried = (Case(result, form, next(bodies), (left[0],), order) for _ in BODIES)
        if case := next(filter(Case.is_possible, tried), None):
            for name in left[1:]:
                longer = case._replace(terms=(*case.terms, name))
                case = (
                    longer if len(case.terms) < TERMS_IN_A_CASE and longer.is_possible() else case
                )
            left = [name for name in left if name not in case.terms]
            yield case


def all_cases():
    bodies = itertools.cycle(BODIES)
    orders = itertools.cycle([each for order in ORDERS for each in (order, None)])
    pairs = itertools.product(RESULTS, FORMS)
    return [case for pair in pairs for case in cases_for(*pair, bodies, orders)]


ALL = all_cases()
FEW = [
    Case("energy", "per cell", "stack", ("fft", "Interlayer", "Zeeman")),
    Case("average", "by region", "solid", ("StrayField", "UniaxialAnisotropy", "Zeeman")),
    Case("frequency", "per cell", "periodic in y", ("Interlayer", "Zeeman"), "ferrimagnet"),
    Case("Bloch frequency", "by region", "periodic film", ("fft", "UniaxialAnisotropy")),
    Case("barrier", "pulse", "thin layer", ("UniaxialAnisotropy", "Zeeman")),
    Case("wave", "uniform", "separated then regions", ("Frozen", "Interlayer", "Zeeman")),
    Case("run", "pulse", "thin layer", ("SpinOrbitTorque", "Zeeman")),
]
# The Poisson solves of these modes are slow on ranks that share their cores.
SERIAL = Case("Bloch frequency", "per cell", "periodic in z", ("StrayField", "Interlayer"))


@pytest.mark.parametrize(
    "case",
    [
        *FEW,
        pytest.param(SERIAL, marks=pytest.mark.serial),
        *(pytest.param(case, marks=pytest.mark.slow) for case in ALL),
    ],
    ids=str,
)
def test_a_gradient_agrees_with_central_differences(case, record_property):
    problem, result = VariedProblem(case.body, case.terms, case.form, case.order), RESULTS[case[0]]
    errors = errors_of_gradient(problem, result)
    record_property("largest error", float(max(errors.values())))
    assert not {name: error for name, error in errors.items() if not error < result.tolerance}


@pytest.mark.parametrize("result", RESULTS)
def test_the_cases_have_each_term_in_each_form(result):
    """`test_rewritings.py` sees to it that TERMS has every parameter of every public term."""
    assert (MATERIAL.keys(), COUPLING.keys()) == (KINDS.keys(), COUPLING_KINDS.keys())
    call = "call", RESULTS[result].call
    wanted = {
        name
        for name, body in itertools.product(TERMS, BODIES)
        if TERMS[name].values and draws.is_possible([call, ("term", name), ("body", body)])
    }
    for form in FORMS:
        cases = [case for case in ALL if case[:2] == (result, form)]
        assert wanted <= {name for case in cases for name in case.terms}
        assert {bool(case.order) for case in cases} == {False, True}
