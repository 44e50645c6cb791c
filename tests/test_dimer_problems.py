"""The vacancy and the phase field, against plain sums, scikit-fem and finite differences."""

import tracemalloc
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
import skfem
from skfem.models import laplace

import saddlelib as sl


def jiggled(problem):
    return problem.start + np.random.default_rng(0).normal(0, 0.05, problem.start.shape)


def search(problem, **options):
    return sl.linesearch_dimer(problem, problem.start, directions=problem.directions, **options)


@pytest.mark.parametrize("problem", [sl.problems.vacancy(69), sl.problems.phase_field(cells=7)])
def test_the_gradient_is_the_energys(problem):
    x, t = jiggled(problem), 1e-6
    v = np.random.default_rng(1).standard_normal(x.shape)
    slope = (problem.energy(x + t * v) - problem.energy(x - t * v)) / (2 * t)
    assert np.vdot(problem.gradient(x), v) == pytest.approx(slope, rel=1e-6)
    with pytest.raises(ValueError, match=r"problem\.start"):
        problem.gradient(x[:-1])


def test_the_vacancy_counts_each_pair_once():
    problem = sl.problems.vacancy(69, stiffness=3)
    x = jiggled(problem)
    r = [np.linalg.norm(a - b) for a, b in combinations(x, 2)]
    r = np.append(r, np.linalg.norm(x[:, None] - problem.fixed, axis=2))
    assert problem.energy(x) == pytest.approx(np.sum(np.exp(6 - 6 * r) - 2 * np.exp(3 - 3 * r)))


def test_the_connectivity_metric_is_the_finite_element_laplacian():
    problem = sl.problems.vacancy(23)
    x = jiggled(problem)
    mesh = skfem.MeshTri(np.vstack([x, problem.fixed]).T.copy(), problem.triangles(x).T.copy())
    laplacian = laplace.assemble(skfem.Basis(mesh, skfem.ElementTriP1())).toarray()[:23, :23]
    np.testing.assert_allclose(
        problem.metric(x).toarray(), np.kron(laplacian, np.eye(2)), atol=1e-12
    )


def test_the_phase_field_is_a_finite_element_discretisation():
    problem, nodes = sl.problems.phase_field(0.2, cells=6, well=0.5), np.linspace(0, 1, 7)
    mesh = skfem.MeshTri.init_tensor(nodes, nodes)
    laplacian = laplace.assemble(skfem.Basis(mesh, skfem.ElementTriP1()))
    x = jiggled(problem)
    field = problem.field(x)
    assert (field[0, 3], field[-1, 3], field[3, 0], field[3, -1]) == (-1, -1, 1, 1)
    u = field[*np.rint(6 * mesh.p).astype(int)]
    wells = np.trapezoid(np.trapezoid((field**2 - 1) ** 2, nodes), nodes)
    assert problem.energy(x) == pytest.approx(0.1 * u @ laplacian @ u + 2.5 * wells)


def test_the_phase_fields_hessian_and_fast_metric_match_their_matrices():
    problem = sl.problems.phase_field(0.2, cells=6)
    x = v = jiggled(problem)
    difference = (problem.gradient(x + 1e-5 * v) - problem.gradient(x - 1e-5 * v)) / 2e-5
    np.testing.assert_allclose(problem.hessian_vector(x, v), difference, atol=1e-9)
    matrix = 0.2 * problem.stiffness + problem.mass / 0.2
    np.testing.assert_allclose(problem.metric.apply(v), matrix @ v)
    np.testing.assert_allclose(matrix @ problem.metric.solve(v), v)
    np.testing.assert_allclose(matrix @ problem.directions[0], 1)


@pytest.mark.parametrize(
    "sizes",
    [
        [sl.problems.vacancy(atoms) for atoms in (23, 69)],
        [sl.problems.phase_field(cells=cells) for cells in (10, 20)],
    ],
)
def test_iterations_grow_with_size_only_without_the_metric(sizes):
    small, large = (search(problem) for problem in sizes)
    assert small.index == large.index == 1
    assert large.iterations < 1.25 * small.iterations
    small, large = (search(problem.replace(metric=None), certify=False) for problem in sizes)
    assert small.converged and large.converged
    assert large.iterations > 1.5 * small.iterations


def test_the_hopping_atom_stops_half_way():
    result = search(sl.problems.vacancy(23))
    np.testing.assert_allclose(result.x[0], [0.5, 0], atol=1e-5)


def test_a_phase_field_step_is_one_solve_a_gradient_and_nothing_dense():
    problem, solves = sl.problems.phase_field(cells=100), []
    counted = SimpleNamespace(
        apply=problem.metric.apply, solve=lambda v: solves.append(1) or problem.metric.solve(v)
    )
    tracemalloc.start()
    try:
        result = search(problem.replace(metric=counted), certify=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.converged
    assert len(solves) <= 1.1 * result.gradient_calls
    assert peak < 100 * problem.start.nbytes


@pytest.mark.parametrize(
    ("make", "option"),
    [
        (sl.problems.vacancy, {"free_atoms": 0}),
        (sl.problems.vacancy, {"stiffness": -4}),
        (sl.problems.phase_field, {"cells": 1}),
        (sl.problems.phase_field, {"epsilon": 0}),
        (sl.problems.phase_field, {"well": 0}),
    ],
)
def test_a_bad_argument_is_refused_by_name(make, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        make(**option)
