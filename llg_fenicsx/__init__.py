"""Finite-element micromagnetics with mass-lumped predictor-corrector schemes, on FEniCSx."""

from .support import environment

environment.prepare()

from . import images, shapes
from .integrators.adaptive import AdaptivePC2
from .integrators.adaptive_stepper import AdaptiveStepper
from .integrators.damped_midpoint import DampedMidpoint
from .integrators.history import History
from .integrators.midpoint import Midpoint
from .integrators.pc1 import PC1
from .integrators.pc2 import PC2
from .integrators.stepper import Integrator, Stepper
from .io.output import Output
from .io.reference import mumag4_reference
from .io.results import Results, load
from .io.snapshot import Snapshot
from .io.states import read_state
from .io.table import Table
from .magnet.by_sublattice import by_sublattice
from .magnet.image_function import image_function
from .magnet.materials import MU0, Material, Sublattices
from .magnet.pattern import Pattern
from .magnet.textures import domain_wall, random_state, skyrmion, vortex
from .magnet.variable import Variable
from .magnetostatics.current import CurrentFlow
from .measurements.forc import ForcDiagram, forc_diagram
from .measurements.images.image import Image
from .measurements.loops import loop_figures
from .measurements.mesh_error.result import MeshError
from .measurements.spectrum import spectrum
from .mesh.mesh import Mesh
from .mesh.readers import read_mesh
from .mesh.simple import box, cylinder, ellipsoid
from .model.contribution import Contribution, Role
from .model.term import Term
from .plotting.pictures import film, plot, plot_bands, plot_table
from .simulation.simulation import Simulation
from .solvers.paths.barrier import Barrier
from .solvers.waves.bands import Bands
from .solvers.waves.modes import Mode, Modes
from .solvers.waves.response import Response
from .studies.convergence import Convergence, converge
from .studies.ensembles import ensemble
from .studies.optimising.optimise import Optimum, optimise
from .studies.switching import switching_probability
from .support.errors import ConvergenceError, InputError, ResolutionWarning
from .support.version import __version__
from .terms.cubic import CubicAnisotropy
from .terms.dmi import BulkDMI, InterfacialDMI
from .terms.energy import Energy, SurfaceEnergy
from .terms.frozen import Frozen
from .terms.interlayer import Interlayer
from .terms.moving_frame import MovingFrame
from .terms.oersted import Oersted
from .terms.slonczewski import Slonczewski
from .terms.spin_orbit import SpinOrbitTorque
from .terms.stray import StrayField
from .terms.surface import SurfaceAnisotropy
from .terms.thermal import Thermal
from .terms.uniaxial import UniaxialAnisotropy
from .terms.zeeman import Zeeman
from .terms.zhang_li import ZhangLi

environment.finish()

__all__ = [
    "MU0",
    "PC1",
    "PC2",
    "AdaptivePC2",
    "AdaptiveStepper",
    "Bands",
    "Barrier",
    "BulkDMI",
    "Contribution",
    "Convergence",
    "ConvergenceError",
    "CubicAnisotropy",
    "CurrentFlow",
    "DampedMidpoint",
    "Energy",
    "ForcDiagram",
    "Frozen",
    "History",
    "Image",
    "InputError",
    "Integrator",
    "InterfacialDMI",
    "Interlayer",
    "Material",
    "Mesh",
    "MeshError",
    "Midpoint",
    "Mode",
    "Modes",
    "MovingFrame",
    "Oersted",
    "Optimum",
    "Output",
    "Pattern",
    "ResolutionWarning",
    "Response",
    "Results",
    "Role",
    "Simulation",
    "Slonczewski",
    "Snapshot",
    "SpinOrbitTorque",
    "Stepper",
    "StrayField",
    "Sublattices",
    "SurfaceAnisotropy",
    "SurfaceEnergy",
    "Table",
    "Term",
    "Thermal",
    "UniaxialAnisotropy",
    "Variable",
    "Zeeman",
    "ZhangLi",
    "__version__",
    "box",
    "by_sublattice",
    "converge",
    "cylinder",
    "domain_wall",
    "ellipsoid",
    "ensemble",
    "film",
    "forc_diagram",
    "image_function",
    "images",
    "load",
    "loop_figures",
    "mumag4_reference",
    "optimise",
    "plot",
    "plot_bands",
    "plot_table",
    "random_state",
    "read_mesh",
    "read_state",
    "shapes",
    "skyrmion",
    "spectrum",
    "switching_probability",
    "vortex",
]
