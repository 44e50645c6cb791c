"""What goes wrong in practice, tried on every method."""

import dataclasses
import warnings
from functools import partial

import numpy as np
import pytest

import saddlelib as sl

METHODS = {
    "find_saddle": {},
    "hiosd": {},
    "chisd": {"step": 0.1},
    "mcsd": {"step": 0.1, "momentum": 0.3},
    "simple_dimer": {"step": 0.1},
    "linesearch_dimer": {},
}


@pytest.fixture(params=METHODS)
def method(request):
    return partial(getattr(sl, request.param), **METHODS[request.param])


def energy(x):
    return (x[0] ** 2 - 1) ** 2 / 4 + np.sum(x[1:] ** 2) * 1.5


def gradient(x):
    return np.concatenate([x[:1] * (x[:1] ** 2 - 1), 3 * x[1:]])


WELL = sl.Problem(energy, gradient)
START = [0.25, 0.5]


def failing_after(calls, fault):
    seen = []

    def faulty(x):
        seen.append(x)
        return gradient(x) if len(seen) <= calls else fault(x)

    return WELL.replace(gradient=faulty)


def test_a_success_is_measured_counted_and_frozen(method, capsys):
    calls = []
    result = method(WELL.replace(gradient=lambda x: calls.append(x) or gradient(x)), START)
    assert (result.status, result.index, result.nullity, bool(result)) == ("success", 1, 0, True)
    np.testing.assert_allclose(result.eigenvalues, [-1, 3], atol=1e-4)
    assert result.gradient_norm == pytest.approx(np.linalg.norm(gradient(result.x)))
    assert result.gradient_calls + result.certification_calls == len(calls)
    assert len(result.history.gradient_norm) == result.iterations + 1
    assert "index 1" in repr(result) and "<table>" in result._repr_html_()
    assert capsys.readouterr() == ("", "")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.success = False


def test_without_certification_the_message_says_so(method):
    result = method(WELL, START, certify=False)
    assert (result.success, result.index, result.certification_calls) == (True, None, 0)
    assert "not measured" in result.message


def test_a_minimum_is_never_a_success(method):
    result = method(WELL, [1.0, 0.0])
    if method.func is sl.find_saddle:
        assert result.success and abs(result.x[0]) < 1e-4
    else:
        assert (result.status, result.converged, result.index) == ("wrong_index", True, 0)
        assert not result


@pytest.mark.parametrize(
    "start", [(0.25, 0.5), np.float32(START), np.array([START]).T, ["0.25", "5e-1"]]
)
def test_any_form_of_start_gives_the_clean_result(method, start):
    result = method(WELL, start, tol="1e-5", max_iterations="1e3")
    assert (result.x.shape, result.x.dtype) == (np.shape(start), float)
    np.testing.assert_array_equal(result.x.ravel(), method(WELL, START, tol=1e-5).x)


def test_an_integer_start_is_not_truncated(method):
    np.testing.assert_array_equal(method(WELL, [0, 1]).x, method(WELL, [0.0, 1.0]).x)


def test_a_step_may_arrive_as_text(method):
    text = {name: f"{value:e}" for name, value in method.keywords.items()}
    assert method(WELL, START, **text).iterations == method(WELL, START).iterations


@pytest.mark.parametrize(
    ("changes", "arguments", "words"),
    [
        ({}, {"x0": [0.1, np.nan]}, r"x0 is not finite at position \[1\]"),
        ({}, {"x0": [[1, 2], [3]]}, "x0 must be a rectangular array"),
        ({}, {"x0": []}, "x0 is empty"),
        ({}, {"x0": None}, "x0 must be"),
        ({}, {"tol": "tight"}, "tol must be a real number"),
        ({}, {"tol": 0}, "tol must be positive"),
        ({}, {"max_iterations": 2.5}, "max_iterations must be a whole number"),
        ({}, {"certify": "false"}, "certify must be True or False"),
        ({}, {"directions": [[0, 0]]}, "directions are zero or linearly dependent"),
        ({}, {"directions": [[1, 0, 0]]}, r"directions has shape \(1, 3\)"),
        ({"gradient": lambda x: x[:, None]}, {}, r"gradient returned shape \(2, 1\)"),
        ({"gradient": lambda x: None}, {}, "gradient must return an array"),
        ({"gradient": lambda x: 1j * x}, {}, "complex numbers for a real x"),
        ({"gradient": lambda x: x / 0}, {}, "cannot be evaluated at x0"),
        ({"energy": lambda x: x}, {}, "energy must return one real number"),
        ({"energy": lambda x: np.nan}, {}, "cannot be evaluated at x0"),
        ({"symmetries": lambda x: [[1, 0, 0]]}, {}, "symmetries returned shape"),
    ],
)
def test_bad_input_is_refused_by_name(method, changes, arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        method(WELL.replace(**changes), **{"x0": START} | arguments)


@pytest.mark.parametrize("method", ["find_saddle", "hiosd", "chisd", "mcsd"], indirect=True)
def test_impossible_indices_and_dependent_directions_are_refused(method):
    for index in (-1, 1.5, 3):
        with pytest.raises(ValueError, match="index"):
            method(WELL, START, index=index)
    with pytest.raises(ValueError, match="linearly dependent"):
        method(WELL, START, index=2, directions=[[1, 1], [2, 2]])


@pytest.mark.parametrize(
    "fault", [lambda x: x * np.nan, lambda x: x * np.inf, lambda x: [10.0**400, 0]]
)
@pytest.mark.parametrize("calls", [1, 6])
def test_a_nan_on_the_way_returns_the_last_finite_state(method, fault, calls):
    result = method(failing_after(calls, fault), START)
    assert (result.success, result.converged, result.status) == (False, False, "non_finite")
    assert np.isfinite([*result.x, result.energy]).all()


@pytest.mark.parametrize("wall", [np.exp, lambda t: t**4, lambda t: t])
def test_an_energy_without_a_saddle_fails_in_words_and_without_warnings(method, wall):
    def slope(x):
        return [(wall(x[0] + 1e-20j) * 1e20).imag + 1, 2e3 * x[1]]

    problem = sl.Problem(lambda x: wall(x[0]) + x[0] + 1e3 * x[1] ** 2, slope)
    with warnings.catch_warnings(action="error"):
        result = method(problem, [1.0, 0.5], max_iterations=60)
    assert not result.success
    assert np.isfinite(result.x).all()
    assert "check_gradient" in result.message or result.status == "wrong_index"


def test_a_force_given_for_the_gradient_points_to_check_gradient(method):
    bowl = sl.Problem(lambda x: x @ x, lambda x: -2 * x)
    result = method(bowl, START, max_iterations=50)
    assert not result.success
    assert "check_gradient" in result.message


@pytest.mark.parametrize("kind", [KeyboardInterrupt, RuntimeError])
def test_an_interrupt_or_a_crash_keeps_the_last_state(method, kind):
    path = []

    def record(now):
        path.append(now.x)

    def fragile(x):
        if len(path) == 3:
            raise kind
        return gradient(x)

    with pytest.raises(kind) as caught:
        method(WELL.replace(gradient=fragile), START, callback=record)
    last = caught.value.result
    assert (last.status, last.success, last.iterations) == ("interrupted", False, 2)
    np.testing.assert_array_equal(last.x, path[-1])
    assert method(WELL, last.x, directions=last.directions).success


def test_limits_and_callbacks_stop_with_their_own_status(method, capsys):
    assert method(WELL, START, max_iterations=1).status == "max_iterations"
    stopped = method(WELL, START, callback=lambda now: now.iteration == 2, progress=True)
    assert (stopped.status, stopped.iterations, stopped.success) == ("stopped", 2, False)
    assert method.func.__name__ in capsys.readouterr().err


def test_nothing_of_the_callers_is_touched(method):
    buffer = np.empty(2)

    def careless(x):
        buffer[:] = gradient(x)
        x[:] = 7
        return buffer

    start, directions = np.array(START), np.array([[2.0, 1.0]])
    state, settings = np.random.get_state()[1].copy(), np.geterr()  # noqa: NPY002
    result = method(WELL.replace(gradient=careless), start, directions=directions)
    np.testing.assert_array_equal(result.x, method(WELL, START, directions=[[2, 1]]).x)
    assert (start.tolist(), directions.tolist(), np.geterr()) == (START, [[2, 1]], settings)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def triangle(x):
    """Three beads and three bonds, of which the first is at the top of a barrier at length 1."""
    incidence = np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    arms = incidence @ x.reshape(3, 3)
    lengths = np.linalg.norm(arms, axis=1)
    tensions = (lengths - 1) * [-1, 1, 1]
    pulls = (tensions / lengths)[:, None] * arms
    return tensions @ (lengths - 1) / 2, (incidence.T @ pulls).reshape(x.shape)


@pytest.mark.parametrize("shape", [(3, 3), (9,)])
@pytest.mark.parametrize("symmetries", [None, sl.rigid_motions])
def test_rigid_motions_cause_no_drift_and_no_miscount(method, symmetries, shape):
    problem = sl.Problem(lambda x: triangle(x)[0], lambda x: triangle(x)[1], symmetries=symmetries)
    start = np.array([[0, 0, 0], [1.2, 0, 0.1], [0.4, 0.9, 0]])
    guess = np.random.default_rng(0).normal(0, 0.2, (3, 3)) + [[-1, 0, 0], [1, 0, 0], [0, 0, 0]]
    result = method(problem, start.reshape(shape), directions=guess.reshape(shape))
    assert (result.success, result.index, result.nullity) == (True, 1, 6)
    np.testing.assert_allclose(result.x.reshape(3, 3).mean(axis=0), start.mean(axis=0), atol=1e-9)
