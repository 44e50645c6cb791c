"""MCSD against dense forms of its schemes and the rates of its theory; and its problems."""

import tracemalloc
from itertools import combinations

import numpy as np
import pytest

import saddlelib as sl

UPDATES = ["reflection", "exact", "gradient", "lobpsd", "lobpcg"]


def quadratic(eigenvalues, **options):
    d = np.asarray(eigenvalues, dtype=float)
    return sl.Problem(
        lambda x: d @ x**2 / 2, lambda x: d * x, hessian_vector=lambda x, v: d * v, **options
    )


def visited(problem, x0, index, count, **options):
    seen = []
    sl.mcsd(problem, x0, index, max_iterations=count, tol=1e-300, callback=seen.append, **options)
    assert len(seen) == count + 1
    return seen


@pytest.mark.parametrize("update", ["reflection", "exact"])
@pytest.mark.parametrize("index", [1, 3, 5])
def test_the_iterates_are_those_of_the_dense_schemes_on_a_sphere(update, index):
    rng = np.random.default_rng(index)
    a = rng.standard_normal((7, 7))
    a, identity = a + a.T, np.eye(7)
    problem = sl.Problem(
        lambda x: x @ a @ x / 2 + np.sum(x**4),
        lambda x: a @ x + 4 * x**3,
        hessian_vector=lambda x, v: a @ v + 12 * x**2 * v,
        manifold=sl.manifolds.Sphere(),
    )

    def hessian(x):
        tangent = identity - np.outer(x, x)
        return tangent @ (a + np.diag(12 * x**2 - x @ problem.gradient(x))) @ tangent

    def nearest_reflection(matrix, x):
        lowest = np.linalg.eigh(matrix + 1e3 * np.outer(x, x))[1][:, :index]
        return identity - 2 * lowest @ lowest.T

    x, r = problem.manifold.nearest(rng.standard_normal(7)), np.zeros(7)
    reflection = nearest_reflection(hessian(x), x)
    for now in visited(problem, x, index, 12, step=0.04, momentum=0.6, update=update):
        np.testing.assert_allclose(now.x, x, atol=1e-10)
        ours = identity - 2 * now.directions.T @ now.directions
        np.testing.assert_allclose(ours, reflection, atol=1e-9)
        h, g = hessian(x), problem.gradient(x)
        r = 0.6 * r - 0.04 * reflection @ (g - (g @ x) * x)
        turned = nearest_reflection(reflection + 0.04 * (h - reflection @ h @ reflection), x)
        angle, u = np.linalg.norm(r), r / np.linalg.norm(r)
        rotation = identity + (np.cos(angle) - 1) * (np.outer(u, u) + np.outer(x, x))
        rotation += np.sin(angle) * (np.outer(u, x) - np.outer(x, u))  # eqs. (6.1) and (6.2)
        x, r, reflection = rotation @ x, rotation @ r, rotation @ turned @ rotation.T
        if update == "exact":
            reflection = nearest_reflection(hessian(x), x)


@pytest.mark.parametrize("momentum", [0, 0.3, 0.9])
def test_the_rate_is_the_larger_root_of_the_characteristic_polynomial(momentum):
    result = sl.mcsd(quadratic([-1, 4]), [1, 1], step=0.1, momentum=momentum, tol=1e-30)
    errors = np.log(result.history.gradient_norm)
    rate = np.polyfit(np.arange(len(errors)), errors, 1)[0]
    assert rate == pytest.approx(np.log(abs(np.roots([1, -0.9 - momentum, momentum])).max()), 0.02)


@pytest.mark.parametrize("kappa", [25, 400])
def test_the_optimal_values_need_the_square_root_of_the_condition_number(kappa):
    step, momentum = sl.optimal_momentum(1, kappa)
    problem = quadratic([-kappa / 2, -1, 3, kappa])
    options = {"step": step, "momentum": momentum, "direction_step": 1 / kappa, "tol": 1e-30}
    result = sl.mcsd(problem, np.ones(4), 2, **options)
    ideal = np.log(1e-30 / kappa) / np.log((kappa**0.5 - 1) / (kappa**0.5 + 1))
    assert result.success and ideal < result.iterations < 1.12 * ideal


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("metric", [None, np.diag([1, 2, 1.5]), lambda x: np.diag(1 + x**2)])
def test_every_update_works_with_a_manifold_and_a_metric(update, metric):
    problem = sl.problems.sphere_polynomial(2).replace(metric=metric)
    options = {"step": 0.1, "momentum": 0.3, "directions": [1, 0, 0.5]}
    result = sl.mcsd(problem, [0.3, 0.9, 0.3], update=update, **options)
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1, 0], atol=1e-6)
    assert abs(result.directions[0, 2]) < 1e-3


def test_a_metric_is_a_change_of_variables():
    scales, start = np.array([2.0, 0.5, 3.0]), np.array([1.0, -1.0, 0.5])
    curvatures, direction = np.array([-3.0, 1.0, 8.0]), np.array([1.0, 0.4, 0.2])
    weighted = quadratic(curvatures, metric=np.diag(scales**2))
    ours = visited(weighted, start, 1, 20, directions=direction)
    plain = quadratic(curvatures / scales**2)
    theirs = visited(plain, scales * start, 1, 20, directions=scales * direction)
    np.testing.assert_allclose(scales * ours[-1].x, theirs[-1].x, atol=1e-12)


@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("index", [0, 3])
def test_minima_and_maxima(update, index):
    problem = quadratic(np.array([1, 2, 3]) * (-1 if index else 1))
    assert sl.mcsd(problem, [1, 1, 1], index, step=0.3, momentum=0.2, update=update).success


def test_max_move_caps_the_momentum_too():
    path = [now.x for now in visited(quadratic([-1, 2]), [3, 3], 1, 40, max_move=0.1)]
    moves = np.linalg.norm(np.diff(path, axis=0), axis=1)
    assert moves[0] == pytest.approx(0.01 * np.hypot(3, 6))
    assert moves.max() == pytest.approx(0.1)


@pytest.mark.parametrize(("direction_step", "settles"), [(0.38, True), (0.42, False)])
def test_the_directions_settle_only_below_two_over_the_spread(direction_step, settles):
    options = {"direction_step": direction_step, "directions": [1, 0.1]}
    last = visited(quadratic([-1, 4]), [1, 1], 1, 200, **options)[-1]
    assert (abs(last.directions[0, 1]) < 1e-6) == settles


@pytest.mark.parametrize(("length", "calls"), [(None, (11, 20)), (1e-3, (51, 0))])
def test_an_iteration_costs_one_gradient_and_one_product_a_direction(length, calls):
    options = {"directions": np.eye(2, 4), "max_iterations": 10, "dimer_length": length}
    result = sl.mcsd(quadratic([-2, -1, 1, 2]), np.arange(1, 5), 2, **options)
    assert (result.gradient_calls, result.hessian_calls) == calls


def test_memory_grows_with_the_dimension_not_its_square():
    size = 50_000
    problem, directions = quadratic(np.linspace(-1, 9, size)), np.eye(2, size) + 1 / size
    tracemalloc.start()
    try:
        sl.mcsd(problem, np.ones(size), 2, directions=directions, max_iterations=3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 * 8 * size


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"momentum": 1}, "momentum must be at least 0 and below 1"),
        ({"momentum": -0.1}, "momentum must be at least 0"),
        ({"step": 0}, "step must be positive"),
        ({"direction_step": -1}, "direction_step must be positive"),
        ({"max_move": 0}, "max_move must be positive"),
        ({"dimer_length": 0}, "dimer_length must be positive"),
        ({"update": "euler"}, "update must be one of 'reflection'"),
        ({"update": "exact", "direction_step": 0.1}, "takes no direction_step"),
    ],
)
def test_bad_options_are_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        sl.mcsd(quadratic([-1, 1]), [1, 1], **options)


@pytest.mark.parametrize("bounds", [(-1, 4), (0, 4), (4, 1)])
def test_optimal_momentum_refuses_signed_or_swapped_bounds(bounds):
    with pytest.raises(ValueError, match="absolute values"):
        sl.optimal_momentum(*bounds)


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (sl.problems.sphere_polynomial(0.7), np.array([0.48, 0.6, 0.64])),
        (sl.problems.cylinder_polynomial(), np.array([0.6, 0.8, 2.0])),
        (sl.problems.rayleigh(np.diag([3, 1, 2]) + 1), np.array([[0.6, 0], [0.8, 0], [0, 1]])),
    ],
)
def test_the_problems_derivatives_match_differences(problem, x):
    v = np.random.default_rng(0).standard_normal(x.shape)
    slope, bend = (
        (f(x + 1e-5 * v) - f(x - 1e-5 * v)) / 2e-5 for f in (problem.energy, problem.gradient)
    )
    assert np.vdot(problem.gradient(x), v) == pytest.approx(slope)
    np.testing.assert_allclose(problem.hessian_vector(x, v), bend, atol=1e-7)
    with pytest.raises(ValueError, match="shape"):
        problem.gradient(np.ones(4))


@pytest.mark.parametrize("inside", list(combinations(range(5), 3)))
def test_the_rayleigh_spectrum_is_twice_the_differences_of_eigenvalues(inside):
    values = np.array([9.0, 7.0, 4.0, 2.5, 1.0])
    spectrum = sl.classify(sl.problems.rayleigh(np.diag(values)), np.eye(5)[:, inside])
    gaps = 2 * np.subtract.outer(values[list(inside)], np.delete(values, inside)).ravel()
    np.testing.assert_allclose(spectrum.eigenvalues, np.sort(gaps), atol=1e-9)
    assert (spectrum.index, spectrum.nullity) == ((gaps < 0).sum(), 3)


def test_rayleigh_states_are_compared_by_their_span():
    problem, axes = sl.problems.rayleigh(np.diag([4, 3, 2, 1])), np.eye(4)
    assert problem.same(axes[:, [0, 3]], axes[:, [0, 3]] @ [[0.6, 0.8], [0.8, -0.6]])
    assert problem.energy(axes[:, [0, 3]]) == problem.energy(axes[:, [1, 2]])
    assert not problem.same(axes[:, [0, 3]], axes[:, [1, 2]])


@pytest.mark.parametrize("matrix", [np.ones((2, 3)), [[1, 2], [0, 1]], 1j * np.eye(2), [1, 2]])
def test_rayleigh_refuses_a_matrix_that_is_not_symmetric(matrix):
    with pytest.raises(ValueError, match="matrix must be"):
        sl.problems.rayleigh(matrix)
