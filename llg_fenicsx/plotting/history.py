"""The history of an optimisation: the value at each evaluation, and the best one so far."""

import numpy as np

from ..io.table import Table
from .figure import Picture

_LOGARITHMIC_FROM = 100  # the ratio of the largest value to the smallest
_MOST_PANELS = 4  # for variables; `plot_table` draws any others


def history_picture(history: Table) -> Picture:
    names = [name for name in history if name.startswith("variable_")][:_MOST_PANELS]
    picture = Picture(figsize=(7, 3.5 + 1.2 * len(names)), dpi=130, layout="constrained")
    heights = [2.5] + [1] * len(names)
    top, *rest = picture.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[
        :, 0
    ]
    number, values = history["evaluation"], history["value"]
    top.plot(number, values, ".", color="0.6", label="tried")
    top.plot(number, history["best"], drawstyle="steps-post", label="best")
    if 0 < _LOGARITHMIC_FROM * values.min() < values.max():
        top.set_yscale("log")
    if "sharpness" in history:
        sharpness = history["sharpness"]
        for index, row in enumerate(np.flatnonzero(sharpness[1:] != sharpness[:-1])):
            top.axvline(number[row] + 0.5, color="0.8", label=None if index else "sharpened")
    top.set_ylabel("value")
    top.legend()
    for axes, name in zip(rest, names, strict=True):
        axes.plot(number, history[name], ".-")
        axes.set_ylabel(name)
    picture.axes[-1].set_xlabel("evaluation")
    return picture
