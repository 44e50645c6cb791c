"""The simple and the linesearch dimer, against closed forms and the paper's formulas."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import saddlelib as sl


def energy(x):
    return (x[0] ** 2 - 1) ** 2 / 4 + (x[1] - (x[0] + x[0] ** 2) / 2) ** 2


def gradient(x):
    height = x[1] - (x[0] + x[0] ** 2) / 2
    return np.array([x[0] ** 3 - x[0] - height * (1 + 2 * x[0]), 2 * height])


VALLEY = sl.Problem(energy, gradient)  # its saddle is the origin
EIGENVALUES = np.linalg.eigvalsh([[-0.5, -1], [-1, 2]])
WELL = sl.Problem(lambda x: (1 - x[0] ** 2) ** 2 / 4, lambda x: x**3 - x)
START = {"x0": [0.3, 0.4], "directions": [[1.0, 0.0]]}
METRIC = np.array([[2.0, -0.5], [-0.5, 1.0]])


@pytest.fixture(params=["simple", "linesearch"])
def method(request):
    return partial(sl.simple_dimer, step=0.3) if request.param == "simple" else sl.linesearch_dimer


def path(method, problem, **options):
    visited = []
    method(problem, callback=lambda now: visited.append(now.x), certify=False, **options)
    return np.array(visited)


def test_a_simple_step_is_the_papers_formula_in_a_variable_metric():
    def metric(x):
        return METRIC * (1 + x[0] ** 2)

    x, v, h, alpha, beta = np.array([0.3, 0.4]), np.array([1.0, 0.2]), 0.05, 0.3, 0.2
    result = sl.simple_dimer(
        VALLEY.replace(metric=metric),
        x,
        directions=v,
        step=alpha,
        rotation_step=beta,
        dimer_length=h,
        max_iterations=1,
    )
    v = v / np.sqrt(v @ metric(x) @ v)
    ahead, behind, inverse = gradient(x + h * v), gradient(x - h * v), np.linalg.inv(metric(x))
    x = x - alpha * (inverse - 2 * np.outer(v, v)) @ (ahead + behind) / 2
    v = v - beta * (inverse - np.outer(v, v)) @ (ahead - behind) / (2 * h)
    np.testing.assert_allclose(result.x, x)
    np.testing.assert_allclose(result.directions[0], v / np.sqrt(v @ metric(x) @ v))


def test_the_simple_dimer_converges_at_the_rate_of_its_linearisation():
    result = sl.simple_dimer(VALLEY, **START, step=0.2, dimer_length=1e-5, tol=1e-8)
    norms = result.history.gradient_norm
    assert norms[-1] / norms[-2] == pytest.approx(1 - 0.2 * abs(EIGENVALUES).min(), rel=1e-3)
    np.testing.assert_allclose(result.eigenvalues, EIGENVALUES, rtol=1e-5)


@pytest.mark.parametrize(("averaged", "calls"), [(True, 2), (False, 3)])
def test_the_centred_gradient_costs_one_more_call(averaged, calls):
    result = sl.simple_dimer(VALLEY, **START, step=0.2, average_gradient=averaged, max_iterations=9)
    assert set(np.diff(result.history.gradient_calls)[1:]) == {calls}


def test_a_metric_is_a_change_of_variables(method):
    root = np.linalg.cholesky(METRIC).T
    back = np.linalg.inv(root)
    plain = sl.Problem(lambda y: energy(back @ y), lambda y: back.T @ gradient(back @ y))
    in_metric = path(method, VALLEY.replace(metric=METRIC), **START)
    in_y = path(method, plain, x0=root @ START["x0"], directions=root[:, 0])
    np.testing.assert_allclose(in_metric, in_y @ back.T, atol=1e-9)


def test_a_fixed_dimer_lands_h_squared_away_and_says_so(method):
    options = START | {"polish": False, "tol": 1e-9}
    long, short = (method(VALLEY, dimer_length=h, **options) for h in (0.02, 0.01))
    assert (long.status, long.converged, long.success) == ("offset", False, False)
    assert long.gradient_norm == pytest.approx(np.linalg.norm(gradient(long.x)))
    assert np.linalg.norm(long.x) / np.linalg.norm(short.x) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("option", [{"polish": True}, {"polish": False, "average_gradient": False}])
def test_the_centred_gradient_reaches_the_true_saddle(method, option):
    result = method(VALLEY, **START, dimer_length=0.1, tol=1e-10, **option)
    assert result.success
    assert np.linalg.norm(result.x) < 1e-9


def test_the_dimers_work_on_a_sphere(method):
    weights = np.array([0.0, 1.0, 2.0])
    problem = sl.Problem(
        lambda x: weights @ x**2 / 2, lambda x: weights * x, manifold=sl.manifolds.Sphere()
    )
    result = method(problem, np.array([0.3, 0.9, 0.3]))
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1, 0], atol=2e-5)


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (np.eye(3), "metric has shape"),
        ([[1, 1], [0, 1]], "metric is not symmetric"),
        (sparse.diags([1.0, -1.0]), "metric is not positive definite"),
        (lambda x: -np.eye(2), "metric is not positive definite"),
    ],
)
def test_a_bad_metric_is_refused(method, metric, words):
    with pytest.raises(ValueError, match=words):
        method(VALLEY.replace(metric=metric), **START)


def test_a_variable_metric_is_computed_once_a_step(method):
    seen = []
    problem = VALLEY.replace(metric=lambda x: seen.append(x) or METRIC * (1 + x[0] ** 2))
    visited = path(method, problem, **START)
    np.testing.assert_array_equal(seen, visited)


def test_the_merit_function_mirrors_a_quadratic_hill():
    hill = sl.Problem(lambda x: -2 * x[0] ** 2, lambda x: -4 * x)
    result = sl.linesearch_dimer(hill, [1.0])
    assert (result.iterations, result.history.step[1]) == (1, 0.25)
    assert result.x == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("armijo", [0.05, 0.45, 0.8])
def test_each_step_is_the_longest_that_decreases_equation_13(armijo):
    h, states = 1e-3, []
    result = sl.linesearch_dimer(
        VALLEY, **START, armijo=armijo, max_step=4, max_iterations=6, callback=states.append
    )
    longest = 4
    for before, after, step in zip(states, states[1:], result.history.step[1:], strict=False):
        x, (v,) = before.x, after.directions
        ahead, behind = gradient(x + h * v), gradient(x - h * v)
        mean, curvature = (ahead + behind) / 2, v @ (ahead - behind) / (2 * h)
        p = -mean + 2 * (v @ mean) * v
        np.testing.assert_allclose(after.x, x + step * p)
        trials = longest / 2.0 ** np.arange(10)
        energies = [energy(x + t * p + h * v) + energy(x + t * p - h * v) for t in [0, *trials]]
        climbs = trials * (v @ p)
        changes = (np.array(energies[1:]) - energies[0]) / 2
        changes -= 2 * (v @ mean) * climbs + curvature * climbs**2
        assert step == trials[changes <= -armijo * trials * (p @ p)][0]
        longest = min(4, 2 * step)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-10])
def test_the_rotation_reaches_its_tolerance(tolerance):
    result = sl.linesearch_dimer(
        VALLEY, [0.01, 0.01], directions=[0.2, 1], rotation_tol=tolerance, tol=1e-8
    )
    softest = np.linalg.eigh([[-0.5, -1], [-1, 2]])[1][:, 0]
    assert result.success
    assert abs(np.linalg.det([result.directions[0], softest])) < max(tolerance, 1e-5)


def test_the_guarded_rotation_goes_below_the_square_root_of_rounding():
    hessian = np.array([[7.0, -16], [-16, 32]])
    problem = sl.Problem(lambda x: 1 + x @ hessian @ x / 2, lambda x: hessian @ x)
    options = {"rotation_tol": 1e-12, "tol": 1e-15, "max_iterations": 1}
    (v,) = sl.linesearch_dimer(problem, [1e-14, 0], directions=[1, 0], **options).directions
    assert abs(v @ np.linalg.eigh(hessian)[1][:, 1]) < 1e-12


def test_psi_shortens_a_step_that_would_misalign_the_dimer():
    """From the origin the step alpha leaves a misalignment alpha; the gradient's norm is 1/2."""
    twisted = sl.Problem(
        lambda x: (x[0] - x[0] ** 2 + x[1] ** 2) / 2 + x[0] ** 2 * x[1],
        lambda x: [0.5 - x[0] + 2 * x[0] * x[1], x[1] + x[0] ** 2],
    )
    first = partial(sl.linesearch_dimer, twisted, [0, 0], directions=[1, 0], max_iterations=1)
    assert [first(max_misalignment=psi).history.step[1] for psi in (1.9, 2.1)] == [0.5, 1]


def test_a_long_step_can_cycle_for_ever():
    visited = path(sl.linesearch_dimer, WELL, x0=[0.5], max_step=2.5, max_iterations=60)
    np.testing.assert_allclose(visited[-2:, 0], np.sqrt(0.2) * np.array([-1, 1]), atol=1e-5)


@pytest.mark.parametrize("spoil", [float, np.float32, lambda e: e + 1e9, lambda e: round(e, 6)])
def test_rounding_in_the_energy_stalls_the_published_method_but_not_ours(spoil):
    problem = VALLEY.replace(energy=lambda x: spoil(energy(x)))
    options = START | {"tol": 1e-12, "max_iterations": 200}
    published = sl.linesearch_dimer(problem, **options, rounding_guard=False)
    assert not published.converged
    assert "rounding_guard" in published.message
    assert sl.linesearch_dimer(problem, **options).success


def test_the_guard_changes_nothing_while_energies_can_be_trusted():
    on, off = (
        sl.linesearch_dimer(VALLEY, **START, rounding_guard=guard) for guard in (True, False)
    )
    np.testing.assert_array_equal(on.x, off.x)
    assert on.gradient_calls == off.gradient_calls


def test_the_ratio_guess_saves_energies_on_a_stiff_problem():
    curvatures = np.array([-5.0, *np.linspace(4, 90, 9)])
    problem = sl.Problem(lambda x: curvatures @ x**2 / 2, lambda x: curvatures * x)
    double, ratio = (
        sl.linesearch_dimer(problem, np.ones(10), directions=np.eye(10)[0], step_guess=guess)
        for guess in ("double", "ratio")
    )
    assert double.success and ratio.success
    assert ratio.energy_calls / ratio.iterations < 0.9 * double.energy_calls / double.iterations


@pytest.mark.parametrize(
    "option",
    [
        {"armijo": 1},
        {"max_misalignment": 1},
        {"step_guess": "wolfe"},
        {"dimer_length": 0},
        {"max_step": -1},
        {"max_rotation_step": 0},
        {"rotation_tol": 0},
        {"rounding_guard": "off"},
    ],
)
def test_a_bad_setting_is_refused_by_name(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        sl.linesearch_dimer(VALLEY, **START, **option)
