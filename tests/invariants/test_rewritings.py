"""One problem, written in two ways, has one answer. See docs/architecture.md."""

import inspect

import pytest
from helpers import WORLD
from invariants import draws
from invariants.bodies import BODIES
from invariants.calls import CALLS, assert_close
from invariants.physics import COUPLING, MATERIAL, TERMS
from invariants.problem import Problem
from invariants.writing import FORMS, PLAIN, REWRITINGS, VARIABLE_FORMS, Writing

import llg_fenicsx as llg


def answers(draw, writing, folder):
    stated = BODIES[draw.body], draw.terms, draw.profile, writing
    problem = Problem(*stated, seed=str(draw), order=draw.magnetic_order)
    if writing.geometry.on_one_rank:  # then each rank works alone, in a folder of its own
        folder = folder / str(WORLD.rank)
    return CALLS[draw.call].function(problem, folder)


def check(draw, folder, *writings):
    plain = answers(draw, PLAIN, folder / "plain")
    tolerance = max(CALLS[draw.call].tolerance, *(TERMS[name].tolerance for name in draw.terms), 0)
    for writing in writings or [REWRITINGS[draw.rewriting]]:
        rewritten = answers(draw, writing, folder / "rewritten")
        assert rewritten.keys() == plain.keys()
        for name, expected in plain.items():
            assert_close(
                rewritten[name], expected, tolerance, f"{name}, in the form {writing.form}"
            )


@pytest.mark.parametrize("draw", draws.covering(), ids=str)
def test_two_writings_agree(draw, folder):
    check(draw, folder)


@pytest.mark.slow
@pytest.mark.parametrize("draw", [*draws.covering(1), *draws.covering(2)], ids=str)
def test_two_writings_agree_in_more_draws(draw, folder):
    check(draw, folder)


@pytest.mark.parametrize("draw", draws.covering_orders(), ids=str)
def test_two_writings_agree_with_sublattices(draw, folder):
    check(draw, folder)


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw", [d for n in range(1, 5) for d in draws.covering_orders(n)], ids=str
)
def test_two_writings_agree_with_sublattices_in_more_draws(draw, folder):
    check(draw, folder)


PARAMETERS = [(name, key) for name, entry in TERMS.items() for key in entry.values]
PARAMETERS += [("Material", key) for key in MATERIAL]
PARAMETERS += [("Sublattices", key) for key in COUPLING]


@pytest.mark.parametrize(
    "forms",
    [FORMS[1:], pytest.param(VARIABLE_FORMS, marks=pytest.mark.slow)],
    ids=["f", "Variable"],
)
@pytest.mark.parametrize(("term", "key"), PARAMETERS)
def test_each_parameter_agrees_in_each_form(term, key, forms, folder):
    """It jumps at a border within the mesh. A short run feels torques and noise as well."""
    is_layered = term == "Interlayer" or term.endswith("of a flow")
    body = "separated then regions" if is_layered else "solid"
    terms, order = (
        (term,) if term in TERMS else ("Zeeman",),
        {"Sublattices": "ferrimagnet"}.get(term),
    )
    draw = draws.Draw(body, "stepped", "PC2", "", terms, order)
    check(draw, folder, *(Writing(form=form, only=f"{term}.{key}") for form in forms))


@pytest.mark.parametrize("refusal", draws.REFUSALS, ids=lambda each: "+".join(sorted(each.traits)))
def test_the_pairs_in_the_manual_are_refused_by_name(refusal, folder):
    with pytest.raises(llg.InputError, match="|".join(refusal.names)):
        answers(draws.refused_draw(refusal), PLAIN, folder)


def test_the_draws_have_every_possible_pair():
    assert set().union(*(draws.pairs_in(d.features) for d in draws.covering())) == set(
        draws.possible_pairs()
    )


def public(base):
    classes = [getattr(llg, name) for name in llg.__all__]
    return [c for c in classes if inspect.isclass(c) and issubclass(c, base) and c is not base]


@pytest.mark.parametrize("kind", public(llg.Term))
def test_each_public_term_has_an_entry_with_all_its_parameters(kind):
    entries = [entry for entry in TERMS.values() if entry.kind is kind]
    assert entries, f"Give {kind.__name__} an entry in TERMS of tests/invariants/physics.py."
    given = {key for entry in entries for key in entry.values} | {"H"}  # Zeeman takes H or B
    assert set(kind.kinds) <= given


@pytest.mark.parametrize("kind", public(llg.Integrator))
def test_each_public_integrator_has_an_entry(kind):
    assert kind.__name__ in CALLS
