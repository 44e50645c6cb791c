import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import saddlelib as sl

START = [0, 9, 1, 5, 4, 3]
SADDLE = [1, 10, 1, 5, 4, 3]


def quartic(curvatures, **options):
    """A saddle at the origin whose Hessian is diag(curvatures)."""
    curvatures = np.asarray(curvatures, dtype=float)
    return sl.Problem(
        lambda x: curvatures @ x**2 / 2 + np.sum(x**4) / 4,
        lambda x: curvatures * x + x**3,
        **options,
    )


def calls_in_the_loop(result):
    return result.gradient_calls - result.history.gradient_calls[0]


@pytest.mark.parametrize(
    ("index", "step", "iterations", "forces"),
    [(2, 0.06, 119, 596), (3, 0.10, 71, 498), (4, 0.12, 57, 514)],
)
def test_euler_has_the_counts_of_table_1(index, step, iterations, forces):
    result = sl.hiosd(sl.problems.biggs(index), START, index, step=step, tol=1e-10)
    assert (result.success, result.index, result.iterations) == (True, index, iterations)
    assert 1 + calls_in_the_loop(result) == forces
    np.testing.assert_allclose(result.x, SADDLE, atol=1e-10)


def test_the_printed_weights_make_the_published_step_unstable():
    problem = sl.problems.biggs(2, weights=(4, 8, 16, 8, 4, 2))
    assert not sl.hiosd(problem, START, 2, step=0.06, max_iterations=500).converged


@pytest.mark.parametrize("update", ["gradient", "lobpsd", "lobpcg", "exact"])
@pytest.mark.parametrize("step", ["bb1", "bb2", "linesearch", 0.05])
def test_every_step_rule_with_every_update(step, update):
    result = sl.hiosd(sl.problems.biggs(3), START, 3, step=step, update=update, tol=1e-8)
    assert result.success
    np.testing.assert_allclose(result.x, SADDLE, atol=1e-7)


@pytest.mark.parametrize("update", ["gradient", "lobpcg"])
@pytest.mark.parametrize("index", range(5))
def test_every_index_from_zero_to_the_dimension(index, update):
    curvatures = np.where(np.arange(4) < index, -1, 1) * np.arange(1, 5)
    result = sl.hiosd(quartic(curvatures), np.full(4, 0.2), index, update=update)
    assert result.success
    assert result.directions.shape == (index, 4)
    np.testing.assert_allclose(result.eigenvalues, np.sort(curvatures), atol=1e-6)


@pytest.mark.parametrize(
    ("update", "per_direction"), [("gradient", 2), ("lobpsd", 4), ("lobpcg", 6)]
)
def test_cost_of_an_iteration(update, per_direction):
    rng = np.random.default_rng(0)
    result = sl.hiosd(
        quartic(np.linspace(-1, 9, 20)),
        rng.normal(0, 0.1, 20),
        2,
        directions=rng.normal(size=(2, 20)),
        update=update,
        max_iterations=4,
    )
    assert np.diff(result.history.gradient_calls)[-1] == 1 + 2 * per_direction


def test_equation_31_saves_a_call_and_still_meets_the_true_tolerance():
    problem = sl.problems.biggs(2)
    result = sl.hiosd(problem, START, 2, average_gradient=True, dimer_length=0.1, tol=1e-10)
    assert result.success
    assert np.linalg.norm(problem.gradient(result.x)) <= 1e-10
    assert set(np.diff(result.history.gradient_calls)[:10]) == {4}


def test_an_exact_product_replaces_the_dimer_unless_a_length_is_given():
    curvatures = np.array([-1.0, 2, 3])
    problem = quartic(curvatures, hessian_vector=lambda x, v: (curvatures + 3 * x**2) * v)
    exact = sl.hiosd(problem, [0.3, 0.2, 0.1], step=0.2)
    dimer = sl.hiosd(problem, [0.3, 0.2, 0.1], step=0.2, dimer_length=1e-3)
    assert exact.success and dimer.success
    assert calls_in_the_loop(exact) == exact.iterations < exact.hessian_calls
    assert (calls_in_the_loop(dimer), dimer.hessian_calls) == (3 * dimer.iterations, 0)


def test_the_dimer_shrinks_to_its_floor():
    seen = []
    problem = sl.Problem(lambda x: -(x[0] ** 2) / 2, lambda x: seen.append(x[0]) or -x)
    options = {"dimer_length": 0.1, "min_dimer_length": 0.04, "directions": [[1.0]]}
    sl.hiosd(problem, [1.0], step=0.5, max_iterations=4, **options)
    ends = np.reshape(seen[1:], (4, 3))
    np.testing.assert_allclose((ends[:, 0] - ends[:, 1]) / 2, [0.1, 0.1 / 1.5, 0.1 / 2.25, 0.04])


@pytest.mark.parametrize("step", ["bb1", "bb2", "linesearch"])
def test_no_move_exceeds_max_move(step):
    path = []
    options = {"step": step, "max_move": 0.05, "callback": lambda now: path.append(now.x)}
    assert sl.hiosd(sl.problems.biggs(2), START, 2, **options).success
    assert 0.045 < np.linalg.norm(np.diff(path, axis=0), axis=1).max() < 0.05 + 1e-12


def test_the_lower_bound_lets_the_line_search_leave_a_minimum():
    options = {"step": "linesearch", "max_iterations": 200}
    assert sl.hiosd(quartic([-1, 3]), [0.95, 0], min_step=0.1, **options).success
    assert not sl.hiosd(quartic([-1, 3]), [0.95, 0], min_step=1e-6, **options).converged


@pytest.mark.parametrize("form", [np.diag, scipy.sparse.diags_array, lambda t: lambda v: t * v])
def test_a_preconditioner_speeds_up_the_directions(form):
    curvatures = np.r_[-1, np.geomspace(1, 1e4, 39)]

    def alignment(**options):
        start, guess = np.full(40, 1e-3), np.ones((1, 40))
        options |= {"update": "lobpsd", "step": 1e-6, "max_iterations": 12, "directions": guess}
        return abs(sl.hiosd(quartic(curvatures), start, **options).directions[0, 0])

    assert alignment(preconditioner=form(1 / (curvatures + 2))) > 0.999 > 0.9 > alignment()


@pytest.mark.parametrize("update", ["gradient", "lobpcg"])
def test_a_metric_is_a_change_of_variables(update):
    rng = np.random.default_rng(1)
    root = np.eye(6) + 0.1 * rng.normal(size=(6, 6))
    inverse, biggs = np.linalg.inv(root), sl.problems.biggs(2)
    plain = sl.Problem(
        lambda y: biggs.energy(inverse @ y), lambda y: inverse.T @ biggs.gradient(inverse @ y)
    )
    options = {"update": update, "max_iterations": 8}
    ours = sl.hiosd(biggs.replace(metric=root.T @ root), START, 2, **options)
    theirs = sl.hiosd(plain, root @ START, 2, **options)
    np.testing.assert_allclose(root @ ours.x, theirs.x, atol=1e-6)
    np.testing.assert_allclose(ours.history.gradient_norm, theirs.history.gradient_norm, rtol=1e-4)


def test_memory_is_linear_in_the_dimension():
    size = 20_000
    problem = quartic(np.r_[-2, -1, np.linspace(1, 1.5, size - 2)])
    tracemalloc.start()
    result = sl.hiosd(problem, np.full(size, 1e-3), 2, update="lobpcg")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert peak < 200 * 8 * size
