"""Finite-element micromagnetics with mass-lumped predictor-corrector schemes, on FEniCSx."""

from .support import environment

environment.prepare()

from . import shapes
from .integrators.adaptive import AdaptivePC2
from .integrators.damped_midpoint import DampedMidpoint
from .integrators.midpoint import Midpoint
from .integrators.pc1 import PC1
from .integrators.pc2 import PC2
from .integrators.stepper import Integrator, Stepper
from .io.output import Output
from .io.reference import mumag4_reference
from .io.results import Results, load
from .io.snapshot import Snapshot
from .io.spectrum import spectrum
from .io.states import read_state
from .io.table import Table
from .magnet.materials import MU0, Material
from .mesh.mesh import Mesh
from .mesh.readers import read_mesh
from .mesh.simple import box, cylinder, ellipsoid
from .plotting.pictures import film, plot, plot_table
from .simulation.simulation import Simulation
from .simulation.textures import domain_wall, random_state, skyrmion, vortex
from .support.errors import ConvergenceError, InputError, ResolutionWarning
from .support.version import __version__
from .terms.base import Contribution, Role, Term
from .terms.cubic import CubicAnisotropy
from .terms.dmi import BulkDMI, InterfacialDMI
from .terms.energy import Energy, SurfaceEnergy
from .terms.slonczewski import Slonczewski
from .terms.stray import StrayField
from .terms.surface import SurfaceAnisotropy
from .terms.uniaxial import UniaxialAnisotropy
from .terms.zeeman import Zeeman
from .terms.zhang_li import ZhangLi

__all__ = [
    "MU0",
    "PC1",
    "PC2",
    "AdaptivePC2",
    "BulkDMI",
    "Contribution",
    "ConvergenceError",
    "CubicAnisotropy",
    "DampedMidpoint",
    "Energy",
    "InputError",
    "Integrator",
    "InterfacialDMI",
    "Material",
    "Mesh",
    "Midpoint",
    "Output",
    "ResolutionWarning",
    "Results",
    "Role",
    "Simulation",
    "Slonczewski",
    "Snapshot",
    "Stepper",
    "StrayField",
    "SurfaceAnisotropy",
    "SurfaceEnergy",
    "Table",
    "Term",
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
    "shapes",
    "skyrmion",
    "spectrum",
    "vortex",
]
