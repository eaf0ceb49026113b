"""Small problems that between them compile what most scripts need."""

import tempfile
import warnings

from mpi4py import MPI

from ..integrators.adaptive import AdaptivePC2
from ..integrators.damped_midpoint import OnlySubsteps
from ..integrators.midpoint import Midpoint
from ..integrators.pc1 import PC1
from ..integrators.pc2 import PC2
from ..io.output import Output
from ..magnet.materials import Material, Sublattices
from ..magnet.textures import vortex
from ..magnet.variable import Variable
from ..mesh.simple import box
from ..terms.cubic import CubicAnisotropy
from ..terms.dmi import InterfacialDMI
from ..terms.slonczewski import Slonczewski
from ..terms.stray import StrayField
from ..terms.surface import SurfaceAnisotropy
from ..terms.thermal import Thermal
from ..terms.uniaxial import UniaxialAnisotropy
from ..terms.zeeman import Zeeman
from ..terms.zhang_li import ZhangLi
from .simulation import Simulation


def warm_caches() -> None:
    """Each rank works alone, so that every node's own cache is filled."""
    z, material = (0, 0, 1), Material(Ms=8e5, A=1.3e-11, alpha=0.5)
    energies = [UniaxialAnisotropy(1e4, z), CubicAnisotropy(1e4), SurfaceAnisotropy(1e-5)]
    for thickness, h in ((3.0, 3), (0.1, 30)):  # very thin films have integrals of their own
        mesh = box((30 * h, 4 * h, thickness), h, 1e-9, structured=True, comm=MPI.COMM_SELF)
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            terms = [StrayField(), Zeeman(B=(1, 0, 0)), InterfacialDMI(1e-4), *energies]
            sim = Simulation(mesh, material, terms, m=vortex((-1e-7, 0)))
            sim.relax(1e-2)
            sim.stray_field([(0, 0, 1e-8)])
            sim.add(ZhangLi((1e11, 0, 0)))
            sim.add(Slonczewski(1e11, z, 1e-9))
            output = Output(folder, fields_every=1e-12)
            fixed = PC1(1e-14), PC2(1e-14), Midpoint(1e-14)
            for integrator in (None, OnlySubsteps(), AdaptivePC2(), *fixed):
                sim.run(sim.t + 5e-14, integrator, output)
            sim.add(Thermal(300, seed=0))
            sim.run(sim.t + 5e-14, PC2(1e-14))
            sim.snapshot()
            sim.sample([(0, 0, 0)])
    _warm_sublattices(material)
    _warm_run_gradients(material)


def _warm_run_gradients(material: Material) -> None:
    """The backward sweep of each scheme has kernels of its own."""
    mesh, B = box((30, 6, 3), 3, 1e-9, structured=True, comm=MPI.COMM_SELF), Variable((1.0, 0, 0))
    sim = Simulation(mesh, material, [Zeeman(B=B)], m=(0, 0, 1))
    for integrator in (None, PC2(1e-14)):
        sim.gradient("energy", B, 5e-14, integrator=integrator)


def _warm_sublattices(material: Material) -> None:
    """The coupling between sublattices has kernels of its own."""
    mesh = box((30, 6, 3), 3, 1e-9, structured=True, comm=MPI.COMM_SELF)
    pair = Sublattices([material, material], J=2e7, A12=-5e-12)
    with warnings.catch_warnings(action="ignore"):
        terms = [UniaxialAnisotropy(1e5, (0, 0, 1)), InterfacialDMI(1e-4)]
        sim = Simulation(mesh, pair, terms, m=(0.1, 0, 1))
        sim.relax(1e-2)
        sim.add(Zeeman(B=(1, 0, 0)))
        for integrator in (None, OnlySubsteps(), AdaptivePC2(), PC1(1e-14), Midpoint(1e-15)):
            sim.run(sim.t + 5e-14, integrator)
        sim.add(Thermal(300, seed=0))
        sim.run(sim.t + 5e-14, PC2(1e-14))
