"""So that ``from llg_fenicsx.shapes import Box`` works."""

from .mesh.shapes import *  # noqa: F403
from .mesh.shapes import __all__ as __all__
