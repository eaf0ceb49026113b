"""The lumped space, against the paper's identities."""

import numpy as np
import pytest
import scipy.linalg
from helpers import cube, matrices, own, whole

import llg_fenicsx as llg


@pytest.fixture(scope="module")
def sim():
    return llg.Simulation(cube(), llg.Material.rescaled(1, 1))


def test_the_lumped_norm_is_equivalent_with_constants_1_and_root_5(sim):
    _, M, _ = matrices(sim.mesh)
    beta = whole(sim, sim._magnet.space.beta)
    ratios = np.sqrt(scipy.linalg.eigvalsh(np.diag(beta), M))
    assert ratios.min() == pytest.approx(1)
    assert 2 < ratios.max() <= np.sqrt(5) + 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_defining_identities_of_the_laplacian_and_the_projection(sim, seed):
    K, M, beta = matrices(sim.mesh)
    u, w = np.random.default_rng(seed).normal(size=(2, len(K), 3))
    space, image = sim._magnet.space, sim._magnet.zeros()
    space.laplacian().apply(own(sim, u), image)
    assert -np.vdot(beta[:, None] * whole(sim, image), w) == pytest.approx(np.vdot(K @ u, w))
    projected = whole(sim, space.project(own(sim, u)))
    assert np.vdot(beta[:, None] * projected, w) == pytest.approx(np.vdot(M @ u, w))


@pytest.mark.parametrize("structured", [True, False])
def test_the_angle_condition_is_the_sign_of_the_stiffness_matrix(structured):
    mesh = cube(structured=structured)
    K = matrices(mesh)[0]
    assert ((K - np.diag(K.diagonal())).max() < 1e-12) == structured
    assert mesh.meets_angle_condition() == structured
