"""A scene above a strip with its caption, its axes, a scale bar and a key to the colours."""

import math
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from .colours import of_regions, wheel, wheel_image
from .figure import Picture, as_text
from .scene import Rendering, Scale, Style, render
from .subject import Colouring, Subject, repeated

_INCHES = 8
# The strip's height. This and all coordinates within the strip are shares of the picture's width.
_STRIP = 0.11
_MOST_NAMES = 9  # with more regions the key gives only their number


def _scale_bar(strip: Any, metres: float) -> None:
    """Draw a bar of a round length, at most a fifth of a picture that is `metres` wide."""
    power = 10.0 ** math.floor(math.log10(0.2 * metres))
    length = max(n * power for n in (1, 2, 5) if n * power <= 0.2001 * metres)
    factor, unit = (1e9, " nm") if length < 0.99e-6 else (1e6, " µm") if length < 1e-3 else (1, "")
    strip.plot([0.02, 0.02 + length / metres], [0.025] * 2, "k", lw=3, solid_capstyle="butt")
    strip.text(0.03 + length / metres, 0.025, f"{length * factor:.3g}{unit}", va="center")


def _axes(strip: Any, rendering: Rendering) -> None:
    """Draw arrows for x, y and z as the camera sees them."""
    origin = np.array([0.4, 0.04])
    for name, along in zip("xyz", rendering.axes, strict=True):
        if along.any():
            strip.arrow(*origin, *0.035 * along, width=1e-4, head_width=0.006, color="black")
            place = origin + 0.035 * along + 0.02 * along / np.linalg.norm(along)
            strip.text(*place, name, ha="center", va="center", style="italic")


def _key(strip: Any, subject: Subject) -> None:
    """Draw the key to the colours: the wheel, a legend of regions, or a colour bar."""
    if subject.colouring is Colouring.DIRECTION:
        strip.imshow(wheel_image(128), extent=(0.89, 0.98, 0.01, 0.1))
        words = "direction of m: hue in the xy plane,\n+z pale and −z black"
        if subject.label != "m":
            words = f"direction of {subject.label}:\nhue in the xy plane, +z pale and −z black"
        strip.text(0.875, _STRIP / 2, words, ha="right", va="center", color="0.3", size=9)
    elif subject.colouring is Colouring.REGIONS:
        _regions(strip, subject)
    else:
        _colour_bar(strip, subject)


def _colour_bar(strip: Any, subject: Subject) -> None:
    bar = strip.inset_axes((0.55, 0.06, 0.38, 0.018), transform=strip.transData)
    if subject.colouring is Colouring.PHASE:
        angles = np.linspace(-np.pi, np.pi, 256)
        hues = wheel(np.dstack([np.cos(angles), np.sin(angles), 0 * angles]))
        bar.imshow(hues, extent=(-180, 180, 0, 1), aspect="auto")
        bar.set(xticks=range(-180, 181, 90), yticks=[])
    else:
        scale = Scale.of(subject)
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colours)
        bar.figure.colorbar(colours, bar, orientation="horizontal")
        bar.locator_params(nbins=5)
        bar.ticklabel_format(axis="x", scilimits=(-3, 4))
    bar.tick_params(labelsize=9)
    prefix = "size of " if subject.colouring is Colouring.FIELD and subject.label else ""
    as_text(strip.text(0.74, 0.083, "", ha="center", va="bottom"), prefix + subject.label)


def _regions(strip: Any, subject: Subject) -> None:
    """Draw a legend of the regions' colours and names."""
    numbers = np.unique(subject.snapshot.regions).tolist()
    names = {number: name for name, number in subject.snapshot.region_names.items()}
    if len(numbers) > _MOST_NAMES:
        strip.text(0.98, _STRIP / 2, f"{len(numbers)} regions", ha="right", va="center")
    elif len(numbers) > 1 or names:
        patches = [Patch(color=colour) for colour in of_regions(len(numbers))]
        labels, columns = list(map(str, numbers)), math.ceil(len(numbers) / 3)
        legend = strip.legend(patches, labels, loc="right", ncols=columns, frameon=False)
        for text, number in zip(legend.get_texts(), numbers, strict=True):
            as_text(text, names.get(number, str(number))[: 48 // columns], str(number))


def framed(style: Style, *subjects: Subject) -> Picture:
    """Draw each subject with its strip, one below the other."""
    renderings = [render(repeated(each, style.repeat), style) for each in subjects]
    tall, low = len(renderings[0].pixels), round(_STRIP * style.width)
    dpi, whole = style.width / _INCHES, len(subjects) * (tall + low)
    picture = Picture(figsize=(_INCHES, (whole + 0.01) / dpi), dpi=dpi)
    for index, (each, rendering) in enumerate(zip(subjects, renderings, strict=True)):
        bottom = 1 - (index + 1) / len(subjects)
        scene = picture.add_axes((0, bottom + low / whole, 1, tall / whole))
        scene.imshow(rendering.pixels, interpolation="none", aspect="auto")
        strip = picture.add_axes((0, bottom, 1, low / whole))
        strip.text(0.02, 0.075, each.caption, va="center", size=12)
        _scale_bar(strip, rendering.pixel_size * style.width)
        _axes(strip, rendering)
        _key(strip, each)
        strip.set(xlim=(0, 1), ylim=(0, _STRIP), aspect="auto")
        for axes in (scene, strip):
            axes.set_axis_off()
    return picture
