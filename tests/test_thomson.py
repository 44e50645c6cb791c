"""The Thomson problem: derivatives, closed forms, the gauge, and telling states apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

import saddlelib as sl

SPHERES = sl.manifolds.Sphere(axis=1)


def scattered(n, seed=0):
    return SPHERES.nearest(np.random.default_rng(seed).standard_normal((n, 3)))


@pytest.mark.parametrize("exponent", [1, 2])
def test_the_derivatives_match_differences(exponent):
    problem, x, v, h = (
        sl.problems.thomson(6, exponent=exponent),
        scattered(6),
        scattered(6, 1),
        1e-6,
    )
    slope = (problem.energy(x + h * v) - problem.energy(x - h * v)) / (2 * h)
    assert np.vdot(problem.gradient(x), v) == pytest.approx(slope, rel=1e-6)
    change = (problem.gradient(x + h * v) - problem.gradient(x - h * v)) / (2 * h)
    assert_allclose(problem.hessian_vector(x, v), change, rtol=1e-6, atol=1e-6)
    assert_allclose(np.tensordot(problem.symmetries(x), problem.gradient(x)), 0, atol=1e-10)


def test_energies_have_their_closed_forms():
    four, five = sl.problems.thomson(4), sl.problems.thomson(5)
    assert four.energy(four.pyramid) == pytest.approx(6 / np.sqrt(8 / 3))
    assert five.energy(five.dipyramid) == pytest.approx(1 / 2 + 6 / np.sqrt(2) + np.sqrt(3))
    assert sl.problems.thomson(5, exponent=2).energy(five.polygon) == pytest.approx(5)


@pytest.mark.parametrize("gauge", [False, True])
@pytest.mark.parametrize(("n", "indices"), [(5, [2, 1, 0]), (7, [4, 3, 0]), (9, [6, 5, 4])])
def test_the_regular_states_have_the_papers_indices(n, indices, gauge):
    problem = sl.problems.thomson(n, gauge=gauge)
    for x, index in zip(
        (problem.polygon, problem.pyramid, problem.dipyramid), indices, strict=True
    ):
        spectrum = sl.classify(problem, x)
        assert spectrum.gradient_norm < 1e-12
        assert (spectrum.index, spectrum.nullity) == (index, 0 if gauge else 3)
        assert len(spectrum.eigenvalues) == 2 * n - 3


def test_gauged_rotates_into_the_gauge_without_reflecting():
    problem, x = sl.problems.thomson(5, gauge=True), scattered(5)
    y = problem.gauged(2 * x)
    assert_allclose(problem.manifold.nearest(y), y, atol=1e-14)
    assert_allclose(y @ y.T, x @ x.T, atol=1e-14)
    assert np.linalg.det(y[:3]) == pytest.approx(np.linalg.det(x[:3]))


def test_the_gauge_leaves_a_zero_mode_when_its_two_particles_are_opposite():
    problem = sl.problems.thomson(5, gauge=True)
    spectrum = sl.classify(problem, problem.gauged(problem.dipyramid[[0, 4, 1, 2, 3]]))
    assert (spectrum.index, spectrum.nullity) == (0, 1)


@pytest.mark.parametrize("n", [4, 6, 9, 20])
def test_same_sees_through_rotation_reflection_renumbering_and_small_errors(n):
    problem, rng = sl.problems.thomson(n), np.random.default_rng(n)
    states = [problem.polygon, problem.pyramid, scattered(n)]
    for i, x in enumerate(states):
        for mirror in (1, -1):
            image = mirror * rng.permutation(x) @ ortho_group.rvs(3, random_state=rng)
            image = SPHERES.nearest(image + 2e-4 * rng.standard_normal(x.shape))
            assert [problem.same(y, image) for y in states] == [j == i for j in range(3)]


def test_same_tells_apart_states_with_all_the_same_distances():
    angles = np.pi / 4 * np.array([[0, 1, 2, 5], [0, 1, 3, 4]])  # a homometric pair on a circle
    x, y = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    problem = sl.problems.thomson(4)
    assert problem.energy(x) == pytest.approx(problem.energy(y))
    assert not problem.same(x, y)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sl.problems.thomson(2), "n must be a whole number, 3 or more"),
        (lambda: sl.problems.thomson(5, exponent=0), "exponent must be positive"),
        (lambda: sl.problems.thomson(3).dipyramid, "4 particles or more"),
        (lambda: sl.classify(sl.problems.thomson(5), scattered(4)), r"shape \(5, 3\)"),
        (lambda: sl.classify(sl.problems.thomson(3), [[0, 0, 1]] * 3), "cannot be evaluated"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()
