"""A pattern in a garnet film sends two spin-wave frequencies to two outputs.

The film is magnetised along its normal. A guide brings both waves to a square, and two guides lead
away from it. In parts of the square Ms is lowered by a fifth, which makes the waves longer there.
`optimise` shapes those parts until the lower frequency leaves by the upper guide, and the higher
one by the lower guide. Each evaluation takes two driven waves, and their gradients by every cell.
The black and white result is then checked on a finer mesh.
"""

import argparse
from collections.abc import Callable

import numpy as np
from figures import figure, report
from scipy.spatial import KDTree

import llg_fenicsx as llg
from llg_fenicsx.shapes import Rectangle

type Weight = Callable[[np.ndarray], np.ndarray]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--side", type=float, default=700, help="of the square, in nm (%(default)s)")
parser.add_argument("--h", type=float, default=28, help="the cells' size in nm (%(default)s)")
parser.add_argument("--check", type=float, default=14, help="the same for the check (%(default)s)")
parser.add_argument("--evaluations", type=int, default=150, help="at most (%(default)s)")
parser.add_argument("--out", help="a folder for the history, from which a stopped search resumes")
args = parser.parse_args()

MS, A, THICKNESS, BIAS = 1.4e5, 3.7e-12, 20, 0.25  # A/m, J/m, nm, T
FREQUENCIES = 3.3e9, 3.6e9
SIDE, GUIDE, WIDTH, ABSORBER, RADIUS = args.side, 600, 160, 350, 90  # nm
NM, OFFSET = 1e-9, SIDE / 4  # the outputs lie at y = ±OFFSET
PENALTY = 10  # how much more the wrong output counts than the right one


def device(h: float, start: float | llg.Pattern) -> tuple[llg.Simulation, llg.Pattern]:
    outline, middle = Rectangle((SIDE, SIDE)), (SIDE + GUIDE) / 2
    for centre in (-middle, 0), (middle, OFFSET), (middle, -OFFSET):
        outline |= Rectangle((GUIDE, WIDTH)).moved(centre)
    mesh = llg.Mesh.from_layers(outline, THICKNESS, h, NM, cells="one")
    mesh = mesh.with_regions({"square": lambda x: abs(x[0]) < SIDE / 2 * NM})
    pattern = llg.Pattern(mesh, RADIUS * NM, start, region="square", least=0.8)
    material = llg.Material(MS * pattern.density, A, alpha)
    terms = [llg.StrayField(), llg.Zeeman(B=(0, 0, BIAS))]
    return llg.Simulation(mesh, material, terms, m=(0, 0, 1)), pattern


def along_guide(x: np.ndarray) -> np.ndarray:
    """The distance from the square in nm."""
    return abs(x[0]) / NM - SIDE / 2


def alpha(x: np.ndarray) -> np.ndarray:
    return 3e-3 + 0.3 * np.maximum(1 + (along_guide(x) - GUIDE) / ABSORBER, 0) ** 2


def window(x: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-(((along_guide(x) - 150) / width) ** 2))


def antenna(x: np.ndarray) -> tuple:
    return 1e-4 * window(x, 50) * (x[0] < 0), 0, 0


def upper(x: np.ndarray) -> np.ndarray:
    return window(x, 70) * (x[0] > 0) * (x[1] > 0)


def lower(x: np.ndarray) -> np.ndarray:
    return window(x, 70) * (x[0] > 0) * (x[1] < 0)


OUTPUTS = (upper, lower), (lower, upper)  # the right and the wrong one, for each frequency


def waves(sim: llg.Simulation) -> list[llg.Response]:
    sim.relax()
    return [sim.response(frequency, B=antenna, tol=1e-3) for frequency in FREQUENCIES]


def cost_of(wave: llg.Response, right: Weight, wrong: Weight) -> tuple[float, np.ndarray]:
    """log((R + PENALTY · W) / R²) for the intensities R and W, which wants much R and little W."""
    R, W = wave.intensity(right), wave.intensity(wrong)
    both = R + PENALTY * W

    def weight(x: np.ndarray) -> np.ndarray:  # by the chain rule, so that one solve is enough
        return (1 / both - 2 / R) * right(x) + PENALTY / both * wrong(x)

    return np.log(both / R**2), wave.gradient(weight, by=pattern)[1]


def cost() -> tuple[float, list[np.ndarray]]:
    costs = [cost_of(wave, *outputs) for wave, outputs in zip(waves(sim), OUTPUTS, strict=True)]
    return sum(value for value, _ in costs), [sum(slope for _, slope in costs)]


def contrasts(found: list[llg.Response]) -> str:
    ratios = [w.intensity(a) / w.intensity(b) for w, (a, b) in zip(found, OUTPUTS, strict=True)]
    return " and ".join(f"{10 * np.log10(ratio):.1f} dB" for ratio in ratios)


sim, pattern = device(args.h, start=0.5)
result = llg.optimise(cost, [pattern], tol=5e-3, max_evaluations=args.evaluations, output=args.out)
report(f"{len(result.history)} evaluations, {result.message}")
pattern.sharpness = 64
report(f"before the last step the pattern was {pattern.greyness:.0%} grey")
pattern.sharpness = np.inf
report(f"right over wrong output, in black and white: {contrasts(waves(sim))}")
sim, pattern = device(args.check, start=pattern)
found = waves(sim)
report(f"on cells of {args.check:g} nm: {contrasts(found)}")

x = np.arange(-SIDE / 2 - GUIDE, SIDE / 2 + GUIDE, 4) + 2
y = np.arange(-SIDE / 2, SIDE / 2, 4) + 2
points = NM * np.array([(a, b, THICKNESS / 2) for b in y for a in x])
Ms = MS / 1e3 * pattern.density.value[KDTree(pattern.points).query(points)[1]]
with figure("demultiplexer", panels=2, rows=2) as ((shape, history), below):
    history.figure.set_size_inches(9, 4.8)
    shared = {"origin": "lower", "extent": (x[0] - 2, x[-1] + 2, y[0] - 2, y[-1] + 2)}
    for axes, wave in zip(below, found, strict=True):
        intensity = (abs(wave.sample(points)) ** 2).sum(axis=1).reshape(len(y), len(x))
        axes.imshow(intensity, cmap="magma", vmax=np.nanpercentile(intensity, 97), **shared)
        axes.set(title=f"|δm|² at {wave.frequency / 1e9:g} GHz", xlabel="x (nm)")
    Ms = np.where(np.isnan(intensity), np.nan, Ms.reshape(intensity.shape))
    shape.imshow(Ms, cmap="Greys", vmin=100, vmax=140, **shared)
    shape.set(title="Ms: 140 kA/m black, 112 kA/m grey", xlabel="x (nm)", ylabel="y (nm)")
    number, sharpness = result.history["evaluation"], result.history["sharpness"]
    for each in np.unique(sharpness):
        own = sharpness == each
        history.plot(number[own], result.history["best"][own], ".-", label=f"{each:g}")
    history.set(xlabel="evaluation", ylabel="best cost")
    history.legend(title="sharpness", ncols=2)
