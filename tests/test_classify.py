import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlelib as sl


def quadratic(hessian, **options):
    return sl.Problem(lambda x: x @ (hessian @ x) / 2, lambda x: hessian @ x, **options)


def ring(x):
    """A Mexican hat in the first two coordinates, and a ridge in the third."""
    return (x[0] ** 2 + x[1] ** 2 - 1) ** 2 - x[2] ** 2 + x[3:] @ x[3:]


def ring_gradient(x):
    return np.r_[4 * (x[0] ** 2 + x[1] ** 2 - 1) * x[:2], -2 * x[2], 2 * x[3:]]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    negative=st.lists(st.sampled_from([-3.0, -1.0, -1e-3]), max_size=7),
    zeros=st.integers(0, 3),
    positive=st.sampled_from([1, 10, 90]),
    seed=st.integers(0, 99),
)
def test_counts_agree_with_a_known_spectrum(negative, zeros, positive, seed):
    values = np.r_[negative, np.zeros(zeros), np.linspace(0.01, 5, positive)]
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    spectrum = sl.classify(quadratic(basis * values @ basis.T), np.zeros(len(values)), seed=seed)
    assert (spectrum.index, spectrum.nullity) == (len(negative), zeros)
    lowest = np.sort(values)[: len(spectrum.eigenvalues)]
    np.testing.assert_allclose(spectrum.eigenvalues, lowest, atol=1e-3)


def test_one_soft_mode_is_not_lost_under_a_tight_cluster():
    values = np.r_[-1e-3, np.ones(19_999)]
    assert sl.classify(quadratic(scipy.sparse.diags_array(values)), np.zeros(20_000)).index == 1


def test_exact_but_wrong_directions_do_not_fool_the_measurement():
    values = np.r_[-1, -1, -1, np.linspace(1, 2, 57)]
    result = sl.hiosd(quadratic(np.diag(values)), np.zeros(60), 2, directions=np.eye(60)[[0, 3]])
    assert (result.status, result.index) == ("wrong_index", 3)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_eigenvalues_in_a_metric_are_the_generalised_ones(form):
    metric = 2.5 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    hessian = metric - np.diag(np.linspace(0, 0.8, 50))
    spectrum = sl.classify(quadratic(hessian, metric=form(metric)), np.zeros(50), count=6)
    expected = scipy.linalg.eigvalsh(hessian, metric)
    np.testing.assert_allclose(spectrum.eigenvalues[:6], expected[:6], atol=1e-6)
    vectors = spectrum.directions
    np.testing.assert_allclose(vectors @ metric @ vectors.T, np.eye(len(vectors)), atol=1e-10)
    assert spectrum.index == (expected < 0).sum() > 0


@pytest.mark.parametrize("size", [4, 50])
@pytest.mark.parametrize("radius", [1 - 1e-6, 1, 1 + 1e-6])
@pytest.mark.parametrize(("joule", "metre"), [(1, 1), (1e-19, 1e-10), (1e6, 1e4)])
def test_an_undeclared_zero_mode_is_not_counted_in_any_units(size, radius, joule, metre):
    problem = sl.Problem(
        lambda x: joule * ring(x / metre), lambda x: joule / metre * ring_gradient(x / metre)
    )
    x = metre * np.r_[0.6 * radius, 0.8 * radius, np.zeros(size - 2)]
    spectrum = sl.classify(problem, x, tol=1e-4 * joule / metre)
    assert (spectrum.index, spectrum.nullity) == (1, 1)


def test_a_real_eigenvalue_smaller_than_the_residual_is_still_counted():
    spectrum = sl.classify(quadratic(np.diag([-1e-7, 1.0])), [0, 1e-5])
    assert (spectrum.index, spectrum.nullity) == (1, 0)


def test_a_monkey_saddle_is_degenerate_only_at_the_origin():
    monkey = sl.Problem(
        lambda x: x[0] ** 3 - 3 * x[0] * x[1] ** 2,
        lambda x: [3 * x[0] ** 2 - 3 * x[1] ** 2, -6 * x[0] * x[1]],
    )
    counts = [sl.classify(monkey, x) for x in ([0, 0], [1e-4, 2e-4], [1, 0])]
    assert [(c.index, c.nullity) for c in counts] == [(0, 2), (0, 2), (1, 0)]


@pytest.mark.parametrize("x", [1e-13, 0.0])
def test_differences_find_their_length_at_the_origin(x):
    problem = sl.Problem(lambda x: np.sum(x - np.exp(x)), lambda x: 1 - np.exp(x))
    np.testing.assert_allclose(sl.classify(problem, [x]).eigenvalues, [-1], rtol=1e-5)


def test_a_single_precision_gradient_is_measured():
    biggs = sl.problems.biggs(3)
    rough = biggs.replace(gradient=lambda x: biggs.gradient(x.astype(np.float32).astype(float)))
    assert sl.classify(rough, [1, 10, 1, 5, 4, 3]).index == 3


def test_a_field_that_is_no_gradient_gets_no_index():
    swirl = quadratic(np.array([[-1.0, 1], [-1, 2]]))
    with pytest.raises(RuntimeError, match="check_gradient"):
        sl.classify(swirl, [0, 0])
    result = sl.hiosd(swirl, [0, 0])
    assert (result.converged, result.success, result.status) == (True, False, "unmeasured")
