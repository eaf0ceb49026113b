"""Drawing problems from the tables, so that every pair of features meets in one of them."""

import functools
import itertools
import random
import re
from typing import NamedTuple

from helpers import PROJECT
from invariants.bodies import ALONG_X, BODIES
from invariants.calls import CALLS
from invariants.physics import FERROMAGNET, ORDERS, PROFILES, TERMS
from invariants.writing import REWRITINGS

TERMS_IN_A_DRAW = 4
_STRAY_FIELDS = "StrayField", "fredkin-koehler", "fft", "endless"
TABLES = {
    "body": BODIES,
    "profile": dict.fromkeys(PROFILES),
    "call": CALLS,
    "rewriting": REWRITINGS,
    "term": TERMS,
}

# Traits that together state no problem, or two problems that are not the same.
CLASHES = [
    {"two stray fields"},
    # A body without a thin layer is turned about an axis that tilts its prisms.
    *({"fft", "free through z", frame} for frame in ("turned", "axes permuted")),
    {"needs a period", "open"},
    {"turned", "several periods"},
    {"far", "no surface"},
    {"surface", "no surface"},
    {"Interlayer", "continuous"},
    {"Thermal term", "other noise"},
    {"Thermal term", "nearly 0 K"},
    # Grains are drawn in the mesh's frame, and no function tells them apart.
    {"random grains", "moved"},
    {"random grains", "split"},
    # No function of x tells the cells of a faceted core from those around it.
    {"curved", "split"},
    # The polariser is one region.
    {"a split", "Slonczewski of a layer"},
    # These take a smooth parameter at the cells' centres, and an Energy at their corners.
    {"as densities", "graded", "at centres"},
    # A function of x follows the true border, and a region the cells.
    {"jagged", "stepped", "f(x)"},
    {"jagged", "stepped", "f(x, t)"},
    # A doubled cell has twice the modes, skyrmions and barrier. See test_limits.py for its bands.
    *({"doubled", call} for call in ("modes", "bands", "barrier", "texture")),
    # The far body has an error of its own.
    {"far", "mesh_error"},
    # An endless array of far bodies deflects the electrons.
    {"images", "far", "several periods"},
    # A far body or a split makes another problem of a track: one that is not uniform along x.
    *({"far", term} for term in ("endless", "MovingFrame")),
    {"split", "MovingFrame"},
    # These have no second minimum, or several ways to it.
    {"barrier", "Frozen", "continuous"},
    {"barrier", "random grains"},
]


class Refusal(NamedTuple):
    traits: frozenset
    names: list[str]  # of which the message must have one


def _refusals():
    """From the manual's table. A comma parts alternatives, whose marked words are traits."""
    section = (
        (PROJECT / "docs/limits.md").read_text().split("## Refused pairs")[1].split("\n## ")[0]
    )
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("|")][2:]
    for cells in rows:
        sides = [[re.findall(r"[`*]\"?(.+?)\"?[`*]", part) for part in c.split(",")] for c in cells]
        for first, second in itertools.product(*sides):
            yield Refusal(frozenset(first + second), first)


REFUSALS = list(_refusals())


@functools.cache
def traits_of(feature):
    table, name = feature
    entry = (ORDERS if table == "order" else TABLES[table])[name]
    traits = {name, *getattr(entry, "traits", ())}
    if table == "body" and "thin" not in traits:
        traits.add("free through z")
    if table == "body":
        traits.add(ALONG_X.get(name, "not uniform"))
    if table == "term":
        traits |= {entry.kind.__name__, f"{entry.kind.__name__} term"}
    return frozenset(traits)


def traits(features):
    found = frozenset().union(*map(traits_of, features))
    methods = [name for table, name in features if table == "term" and name in _STRAY_FIELDS]
    return found | {"two stray fields"} if len(methods) > 1 else found


def is_possible(features, allowed_refusal=None):
    found = traits(features)
    refused = (each.traits for each in REFUSALS if each is not allowed_refusal)
    return not any(clash <= found for clash in itertools.chain(CLASHES, refused))


class Draw(NamedTuple):
    body: str
    profile: str
    call: str
    rewriting: str
    terms: tuple[str, ...]
    order: str | None = None  # a ferromagnet has none

    @property
    def magnetic_order(self):
        return ORDERS[self.order] if self.order else FERROMAGNET

    @classmethod
    def of(cls, features):
        terms = tuple(name for name in TERMS if ("term", name) in features)
        return cls(**{table: name for table, name in features if table != "term"}, terms=terms)

    @property
    def features(self):
        terms, order = [("term", t) for t in self.terms], [("order", self.order)] * bool(self.order)
        return [*zip(self._fields[:4], self, strict=False), *terms, *order]

    def __str__(self):
        return "-".join([*self[:4], "+".join(self.terms), *filter(None, [self.order])]).replace(
            " ", "_"
        )


FEATURES = [(table, name) for table, entries in TABLES.items() for name in entries]
ORDER_FEATURES = [("order", name) for name in ORDERS]


def pairs_in(features):
    pairs = itertools.combinations(sorted(features), 2)
    return {(a, b) for a, b in pairs if a[0] != b[0] or a[0] == "term"}


def _has_a_body(pair):
    bodies = [name for table, name in pair if table == "body"] or BODIES
    return any(is_possible([*pair, ("body", name)]) for name in bodies)


@functools.cache
def possible_pairs():
    return frozenset(filter(_has_a_body, pairs_in(FEATURES)))


def completed(features, generator, wanted=frozenset(), terms=TERMS_IN_A_DRAW, refusal=None):
    """Fill the tables that are still open, each with the entry that makes most wanted pairs."""
    features = list(features)
    slots = ["body", "call", "rewriting", "profile", *["term"] * terms]
    for table, _ in features:
        if table != "order":
            slots.remove(table)
    for table in slots:
        options = [(table, name) for name in TABLES[table] if (table, name) not in features]
        generator.shuffle(options)
        options.sort(key=lambda new: -sum((min(new, f), max(new, f)) in wanted for f in features))
        fitting = (new for new in options if is_possible([*features, new], refusal))
        features += itertools.islice(fitting, 1)
    return Draw.of(features)


@functools.cache
def covering(seed=0):
    """Draws that between them have every possible pair of features."""
    generator, wanted, draws = random.Random(seed), set(possible_pairs()), []
    # The pairs of the two longest tables need the most draws, so they go first.
    for pair in sorted(wanted, key=lambda p: ({p[0][0], p[1][0]} != {"call", "rewriting"}, p)):
        if pair in wanted:
            draws.append(completed(pair, generator, wanted))
            wanted -= pairs_in(draws[-1].features)
    return draws


@functools.cache
def covering_orders(seed=0):
    """Draws in which each magnetic order meets each other feature."""
    generator, draws = random.Random(seed), []
    for order in ORDER_FEATURES:
        wanted = set(filter(_has_a_body, (tuple(sorted([order, each])) for each in FEATURES)))
        for pair in sorted(wanted, key=lambda p: (all(f[0] != "call" for f in p), p)):
            if pair in wanted:
                draws.append(completed(pair, generator, wanted))
                wanted -= pairs_in(draws[-1].features)
    return draws


def refused_draw(refusal):
    """A draw that has this refused pair, and no other."""
    features = []
    for trait in sorted(refusal.traits, key=lambda t: (t not in BODIES, t not in TERMS, t)):
        if trait not in traits(features):
            having = [each for each in FEATURES + ORDER_FEATURES if trait in traits_of(each)]
            having.sort(key=lambda feature: feature[1] != trait)
            features.append(next(f for f in having if is_possible([*features, f], refusal)))
    if not any(table == "rewriting" for table, _ in features):
        features.append(("rewriting", "dict"))
    terms = sum(table == "term" for table, _ in features)
    return completed(features, random.Random(0), terms=terms, refusal=refusal)
