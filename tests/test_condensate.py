"""The condensate, against the harmonic oscillator and the virial theorem."""

import numpy as np
import pytest
from scipy.ndimage import rotate

import saddlelib as sl

GAS = sl.problems.condensate(48, interaction=30, half_width=6)
PLANE = GAS.axis[:, None] + 1j * GAS.axis


def imprinted(*factors):
    return GAS.manifold.nearest(GAS.start * np.prod(factors, axis=0))


def test_the_derivatives_are_those_of_the_energy():
    phi, v = imprinted(PLANE - 1), imprinted(PLANE.conj() ** 2 + 1j)
    assert sl.check_gradient(GAS, phi)
    difference = (GAS.gradient(phi + 1e-5 * v) - GAS.gradient(phi - 1e-5 * v)) / 2e-5
    np.testing.assert_allclose(GAS.hessian_vector(phi, v), difference, atol=1e-8)


def test_without_repulsion_it_is_the_harmonic_oscillator():
    ideal = sl.problems.condensate(64, interaction=0, half_width=5)
    ground = sl.find_saddle(ideal, ideal.start, index=0)
    assert (ground.index, ground.nullity) == (0, 1)
    assert ground.energy == pytest.approx(1, abs=2e-3)
    assert ideal.chemical_potential(ground.x) == pytest.approx(ground.energy)


def test_the_central_vortex_has_index_two_and_obeys_the_virial_theorem():
    vortex = sl.find_saddle(GAS, imprinted(PLANE), index=2)
    assert (vortex.index, vortex.nullity) == (2, 1)
    trap = GAS.spacing**2 * np.sum(abs(PLANE * vortex.x) ** 2) / 2
    assert vortex.energy == pytest.approx(2 * trap, rel=5e-3)


def test_vortices_are_located_with_their_sense():
    places, turns = GAS.vortices(imprinted(PLANE - 1.1 - 0.1j, (PLANE + 0.9 + 0.6j).conj()))
    assert list(turns) == [-1, 1]
    np.testing.assert_allclose(places, [[-0.9, -0.6], [1.1, 0.1]], atol=GAS.spacing / 2)
    assert len(GAS.vortices(imprinted(PLANE.real - 0.1))[1]) == 0  # a line of zeros


def test_states_are_the_same_up_to_their_symmetries_only():
    pair = imprinted(PLANE - 1, (PLANE + 1).conj())
    turned = rotate(pair, 25, reshape=False)
    for copy in (np.exp(2j) * pair, pair.conj(), pair[::-1], turned, GAS.aligned(turned)):
        assert GAS.same(pair, copy)
    assert not GAS.same(pair, imprinted(PLANE - 1, PLANE + 1))


def test_rotation_is_a_further_symmetry_only_of_states_that_are_not_round():
    symmetries = sl.problems.condensate(48, half_width=6, rotation=True).symmetries
    assert len(symmetries(imprinted(PLANE))) == 1
    assert len(symmetries(imprinted(PLANE - 1))) == 2


def test_bad_input_is_refused_by_name():
    with pytest.raises(ValueError, match="interaction"):
        sl.problems.condensate(interaction=-1)
    with pytest.raises(TypeError, match="pass a complex start"):
        sl.find_saddle(GAS, GAS.start.real)
