"""Finite-element micromagnetics with mass-lumped predictor-corrector schemes, on FEniCSx."""

from . import environment

environment.prepare()

from .errors import ConvergenceError, InputError, ResolutionWarning
from .integrators.adaptive import AdaptivePC2
from .integrators.midpoint import Midpoint
from .integrators.pc1 import PC1
from .integrators.pc2 import PC2
from .io.output import Output
from .io.results import Results, load
from .io.snapshot import Snapshot
from .io.table import Table
from .materials import MU0, Material
from .mesh.mesh import Mesh
from .mesh.readers import read_mesh
from .mesh.shapes import box, cylinder, ellipsoid
from .plotting.pictures import film, plot, plot_table
from .reference import mumag4_reference
from .simulation import Simulation
from .start import read_state
from .terms.cubic import CubicAnisotropy
from .terms.dmi import BulkDMI, InterfacialDMI
from .terms.slonczewski import Slonczewski
from .terms.stray import StrayField
from .terms.surface import SurfaceAnisotropy
from .terms.uniaxial import UniaxialAnisotropy
from .terms.zeeman import Zeeman
from .terms.zhang_li import ZhangLi
from .textures import domain_wall, random_state, skyrmion, vortex
from .version import __version__

__all__ = [
    "MU0",
    "PC1",
    "PC2",
    "AdaptivePC2",
    "BulkDMI",
    "ConvergenceError",
    "CubicAnisotropy",
    "InputError",
    "InterfacialDMI",
    "Material",
    "Mesh",
    "Midpoint",
    "Output",
    "ResolutionWarning",
    "Results",
    "Simulation",
    "Slonczewski",
    "Snapshot",
    "StrayField",
    "SurfaceAnisotropy",
    "Table",
    "UniaxialAnisotropy",
    "Zeeman",
    "ZhangLi",
    "__version__",
    "box",
    "cylinder",
    "domain_wall",
    "ellipsoid",
    "film",
    "load",
    "mumag4_reference",
    "plot",
    "plot_table",
    "random_state",
    "read_mesh",
    "read_state",
    "skyrmion",
    "vortex",
]
