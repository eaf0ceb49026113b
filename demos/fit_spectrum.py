"""A, K and D of an elliptic dot, recovered from its noisy resonance frequencies."""

import argparse

import numpy as np
from figures import figure, mode_view, report

import llg_fenicsx as llg
from llg_fenicsx.shapes import Ellipse

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--length", type=float, default=80, help="of the dot, in nm")
parser.add_argument("--modes", type=int, default=4, help="that are measured in each field")
parser.add_argument("--fields", type=float, nargs="+", default=[0, 0.15, 0.3], help="in T")
args = parser.parse_args()
if args.modes < 2 or args.modes * len(args.fields) < 3:
    parser.error("The fit needs two modes or more, and three frequencies in all.")

NAMES, UNITS = ("A", "K", "D"), ("pJ/m", "kJ/m³", "mJ/m²")
SCALES = np.array([1e-12, 1e3, 1e-3])
TRUE, GUESS = np.array([15, 800, 1.2]) * SCALES, np.array([11, 900, 0.5]) * SCALES
# The frequencies do not tell D from −D, so its sign must be known.
BOUNDS = [(9e-12, 30e-12), (750e3, 1000e3), (0.1e-3, 1.8e-3)]
FIELDS, NOISE = args.fields, 0.1e9  # in T along the dot, and in Hz

variables = A, K, D = [llg.Variable(value) for value in TRUE]
dot = llg.Mesh.from_layers(Ellipse(args.length * np.array([0.5, 0.3])), 1, h=2.5, unit=1e-9)
terms = [llg.StrayField(), llg.UniaxialAnisotropy(K, (0, 0, 1)), llg.InterfacialDMI(D)]
material = llg.Material(Ms=8e5, A=A, alpha=0.01)
sims = [llg.Simulation(dot, material, [*terms, llg.Zeeman(B=(B, 0, 0))], (0, 0, 1)) for B in FIELDS]


def spectrum() -> list[llg.Mode]:
    for sim in sims:
        sim.relax()
    return [mode for sim in sims for mode in sim.modes(args.modes)]


def frequencies_and_slopes() -> tuple[np.ndarray, np.ndarray]:
    frequencies, slopes = zip(*(mode.gradient(variables) for mode in spectrum()), strict=True)
    return np.array(frequencies), np.array(slopes)


def chi_squared() -> tuple[float, list[float]]:
    frequencies, slopes = frequencies_and_slopes()
    misfits = (frequencies - measured) / NOISE
    return misfits @ misfits, list(2 * misfits @ slopes / NOISE)


measured = np.array([mode.frequency for mode in spectrum()])
measured += np.random.default_rng(1).normal(0, NOISE, len(measured))
for variable, value in zip(variables, GUESS, strict=True):
    variable.value = value
guessed = np.array([mode.frequency for mode in spectrum()])

fit = llg.optimise(chi_squared, variables, BOUNDS)
fitted, slopes = frequencies_and_slopes()
# The covariance of a fit by least squares is σ² (JᵀJ)⁻¹, where J has the slopes.
errors = NOISE * np.sqrt(np.linalg.inv((slopes * SCALES).T @ (slopes * SCALES)).diagonal())
for name, variable, error, true, scale, unit in zip(
    NAMES, variables, errors, TRUE, SCALES, UNITS, strict=True
):
    report(f"{name} = {variable.value / scale:.4g} ± {error:.2g} {unit} (true: {true / scale:g})")
report(f"χ² = {(((fitted - measured) / NOISE) ** 2).sum():.1f} for {len(measured)} frequencies")

modes = sims[-1].modes(args.modes)
views = [mode_view(sims[-1], modes[i]) for i in (0, 1, -1)]
with figure("fit_spectrum", 2, views) as (lines, history):
    fields = np.repeat(FIELDS, args.modes)
    for values, style, label in ((guessed, "C1:", "first guess"), (fitted, "C0-", "fit")):
        lines.plot(FIELDS, values.reshape(len(FIELDS), -1) / 1e9, style)[0].set_label(label)
    lines.plot(fields, measured / 1e9, "k.", label="measured")
    lines.set(xlabel="B along the dot (T)", ylabel="frequency (GHz)")
    lines.legend()
    history.semilogy(fit.history["value"], ".-")
    history.set(xlabel="evaluation", ylabel="χ²")
