"""CHiSD against the paper's formulas, and every method on a manifold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import saddlelib as sl
from saddlelib.manifolds import Constraints, Sphere, Stiefel

A = np.array([1.0, 2.0, 3.5, 4.0, 6.0])
QUOTIENT = sl.Problem(
    lambda x: A @ x**2 / 2, lambda x: A * x, hessian_vector=lambda x, v: A * v, manifold=Sphere()
)
START = Sphere().nearest([0.2, 0.3, 1.0, 0.1, 0.2])


@pytest.mark.parametrize("length", [None, 0.3])
def test_one_iteration_is_equations_3_6_and_3_7(length):
    alpha, beta, x = 0.2, 0.05, START
    old = np.linalg.qr(np.column_stack([x, np.eye(5, 2)]))[0].T[1:]

    def grad(x):
        return A * x - (A @ x**2) / (x @ x) * x

    move = -alpha * (grad(x) - 2 * old.T @ old @ grad(x))
    r = np.linalg.norm(move)
    y = np.cos(r) * x + np.sin(r) / r * move
    carried = old + np.outer(old @ move, (np.cos(r) - 1) / r**2 * move - np.sin(r) / r * x)
    new = []
    for i, v in enumerate(carried):
        u = A * v - (A @ y**2) * v
        if length:
            u = (grad(y + length * v) - grad(y - length * v)) / (2 * length)
        u -= (u @ y) * y
        v = v + beta * (-u + (u @ v) * v + 2 * sum((u @ w) * w for w in carried[:i]))
        v -= sum((v @ w) * w for w in new)
        new.append(v / np.linalg.norm(v))
    settings = {"step": alpha, "direction_step": beta, "dimer_length": length, "directions": old}
    result = sl.chisd(QUOTIENT, x, index=2, max_iterations=1, **settings)
    assert_allclose(result.x, y, atol=1e-14)
    assert_allclose(result.directions, new, atol=1e-14)
    assert (result.gradient_calls, result.hessian_calls) == ((6, 0) if length else (2, 2))


@pytest.mark.parametrize("index", range(5))
def test_the_saddle_of_each_index_of_a_quotient_is_that_eigenvector(index):
    result = sl.chisd(QUOTIENT, START, index, step=0.25)
    assert result.success
    assert_allclose(abs(result.x), np.eye(5)[index], atol=1e-5)
    assert_allclose(result.eigenvalues, np.delete(A, index) - A[index], atol=1e-6)
    rate = abs(1 - 0.25 * abs(result.eigenvalues)).max()
    norms = result.history.gradient_norm
    assert norms[-1] / norms[-2] == pytest.approx(rate, abs=0.01)


@pytest.mark.parametrize("update", ["gradient", "lobpsd", "lobpcg", "exact"])
def test_every_update_works_from_gradients_alone(update):
    problem = QUOTIENT.replace(hessian_vector=None)
    result = sl.chisd(problem, START, index=2, step=0.3, update=update)
    assert result.success and result.energy == pytest.approx(A[2] / 2)
    frame = np.vstack([result.x, result.directions])
    assert_allclose(frame @ frame.T, np.eye(3), atol=1e-10)


def test_in_a_flat_space_it_is_hiosd_with_explicit_euler():
    problem, start = QUOTIENT.replace(manifold=None), np.ones(5)
    settings = {"step": 0.1, "max_iterations": 9, "directions": [[1, 1, 0, 0, 1]]}
    assert_allclose(sl.chisd(problem, start, **settings).x, sl.hiosd(problem, start, **settings).x)


def test_a_step_past_the_stability_limit_fails_in_words():
    result = sl.chisd(QUOTIENT, START, index=2, step=0.9, direction_step=0.1, max_iterations=100)
    assert result.status == "max_iterations" and "smaller step" in result.message
    assert np.linalg.norm(result.x) == pytest.approx(1)


@pytest.mark.parametrize("name", ["step", "direction_step", "dimer_length", "update"])
def test_bad_settings_are_refused_by_name(name):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        sl.chisd(QUOTIENT, START, **{name: -1})


METHODS = {
    "find_saddle": {},
    "hiosd": {"max_move": 0.2},
    "chisd": {"step": 0.3},
    "mcsd": {"step": 0.3, "momentum": 0.2},
    "simple_dimer": {"step": 0.3},
    "linesearch_dimer": {},
}


def stiffness(size):
    return np.diag(np.linspace(1, 2, size)) + 0.2 * np.eye(size, k=1) + 0.2 * np.eye(size, k=-1)


def waves():
    """A weighted complex sphere; the phase is a symmetry, left to be detected."""
    problem = sl.Problem(
        lambda x: A @ abs(x) ** 2 / 4,
        lambda x: A * x / 2,
        manifold=Sphere(weight=0.5),
        metric=stiffness(5),
    )
    return problem, 2, np.sqrt(2) * np.eye(5)[1] * np.exp(0.7j), 1


def frames():
    """Two orthonormal columns; turning them within their plane is a declared symmetry."""
    problem = sl.Problem(
        lambda x: np.sum(A @ x**2) / 2,
        lambda x: A[:, None] * x,
        manifold=Stiefel(),
        metric=stiffness(10),
        symmetries=lambda x: [x @ [[0, 1], [-1, 0]]],
    )
    return problem, 1, np.eye(5)[:, [0, 2]], 1


def torus():
    """Two constraints and a metric that varies; turning about the third axis is a symmetry."""
    manifold = Constraints(
        lambda x: [(np.hypot(*x[:2]) - 2) ** 2 + x[2] ** 2 - 1, x[3] - x[2] ** 2],
        lambda x: [
            [*(2 * (1 - 2 / np.hypot(*x[:2])) * x[:2]), 2 * x[2], 0],
            [0, 0, -2 * x[2], 1],
        ],
    )
    problem = sl.Problem(
        lambda x: x[2] + x[3],
        lambda x: [0, 0, 1, 1],
        manifold=manifold,
        metric=lambda x: (1 + x[3] / 2) * stiffness(4),
        symmetries=lambda x: [[-x[1], x[0], 0, 0]],
    )
    return problem, 1, np.array([2.0, 0, 1, 1]), 1


def charges():
    """A product of spheres with an exact Hessian and three rotations."""
    problem = sl.problems.thomson(4).replace(metric=stiffness(12))
    return problem, 1, problem.polygon, 3


@pytest.mark.parametrize(
    ("method", "case"),
    [
        (method, case)
        for method in METHODS
        for case in (waves, frames, torus, charges)
        if not ("dimer" in method and case is waves)  # a dimer looks for index 1
    ],
)
def test_every_method_combines_manifold_metric_and_symmetries(method, case):
    problem, index, saddle, nullity = case()
    offset = 0.05 * np.random.default_rng(0).standard_normal(saddle.shape)
    start = problem.manifold.nearest(saddle + offset)
    options = METHODS[method] | ({} if "dimer" in method else {"index": index})
    result = getattr(sl, method)(problem, start, tol=1e-4, **options)
    assert (result.status, result.index, result.nullity) == ("success", index, nullity)
    assert result.energy == pytest.approx(problem.energy(saddle), abs=1e-6)
    assert_allclose(problem.manifold.nearest(result.x), result.x, atol=1e-11)
    assert_allclose(
        problem.manifold.projection(result.x, result.directions), result.directions, atol=1e-9
    )
