"""The axioms of projections, retractions and transports, on every manifold."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import saddlelib as sl
from saddlelib.manifolds import Constraints, Cylinder, Fixed, Manifold, Product, Sphere, Stiefel

AXES = np.array([1.0, 2.0, 3.0, 4.0])
MOVES = list(product(["exponential", "normalising"], ["parallel", "differentiated", "projection"]))


def curved(x):
    return [AXES @ x**2 - 1, 2 * x[0] + np.sin(x[1] * x[2])]


def curved_jacobian(x):
    cos = np.cos(x[1] * x[2])
    return [2 * AXES * x, [2, x[2] * cos, x[1] * cos, 0]]


CASES = {f"{r}-{t}": (Sphere(retraction=r, transport=t), (4,), float) for r, t in MOVES} | {
    "complex-weighted": (Sphere(weight=0.25), (2, 3), complex),
    "uneven": (Sphere(weight=AXES, transport="differentiated"), (2, 4), complex),
    "rows": (Sphere(axis=1), (4, 3), float),
    "columns": (Sphere(axis=-2, weight=AXES, retraction="normalising"), (3, 4), complex),
    "cylinder": (Cylinder(4), (4,), float),
    "gauge": (sl.problems.thomson(4, gauge=True).manifold, (4, 3), float),
    "product": (
        Product((4, 3), (np.s_[:3, :2], Stiefel()), (3, Sphere(weight=2)), ((0, 2), Fixed(1))),
        (4, 3),
        complex,
    ),
    "qr": (Stiefel(), (5, 3), float),
    "polar": (Stiefel(retraction="polar"), (4, 2), float),
    "unitary": (Stiefel(), (3, 3), complex),
    "constraints": (Constraints(curved, curved_jacobian), (4,), float),
    "complex-constraint": (
        Constraints(lambda x: np.sum(AXES * abs(x) ** 2) - 1, lambda x: 2 * AXES * x),
        (2, 4),
        complex,
    ),
}


def noise(rng, shape, kind=float):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if kind is complex else values


def sample(name, seed):
    """A manifold, a point, a step of moderate length, and a stack of two ambient vectors."""
    manifold, shape, kind = CASES[name]
    rng = np.random.default_rng(seed)
    x = manifold.nearest(noise(rng, shape, kind))
    step = manifold.projection(x, noise(rng, shape, kind))
    return manifold, x, 0.4 * step / np.linalg.norm(step), noise(rng, (2, *shape), kind)


def gram(u, v, weight=1.0):
    return ((weight * u).reshape(len(u), -1).conj() @ v.reshape(len(v), -1).T).real


def slope(curve, h=1e-5):
    return (curve(h) - curve(-h)) / (2 * h)


def everywhere(test):
    seeded = settings(max_examples=5, derandomize=True, deadline=None, database=None)
    return pytest.mark.parametrize("name", CASES)(seeded(given(seed=st.integers(0, 10**6))(test)))


@everywhere
def test_the_projection_is_orthogonal_and_on_the_tangent_space(name, seed):
    manifold, x, _, v = sample(name, seed)
    tangent, normals = manifold.projection(x, v), manifold.normals(x)
    assert_allclose(manifold.projection(x, tangent), tangent, atol=1e-12)
    assert_allclose(manifold.projection(x, v[1]), tangent[1], atol=1e-12)
    assert_allclose(gram(tangent, v - tangent, manifold.weight), 0, atol=1e-11)
    assert_allclose(gram(normals, tangent), 0, atol=1e-11)
    many = noise(np.random.default_rng(seed), (40, *x.shape), CASES[name][2])
    many = manifold.projection(x, many)
    rank = np.linalg.matrix_rank(gram(many, many), tol=1e-8)
    assert rank == manifold.dimension(x) == Manifold.dimension(manifold, x)
    assert np.linalg.matrix_rank(gram(normals, normals)) == len(normals)


@everywhere
def test_a_retraction_stays_on_the_manifold_and_leaves_along_the_step(name, seed):
    manifold, x, step, _ = sample(name, seed)
    there = manifold.retraction(x, step)
    assert_allclose(manifold.nearest(there), there, atol=1e-12)
    assert_allclose(manifold.retraction(x, 0 * step), x, atol=1e-13)
    assert_allclose(slope(lambda t: manifold.retraction(x, t * step)), step, atol=1e-8)


@everywhere
def test_a_transport_is_linear_arrives_tangent_and_does_nothing_at_rest(name, seed):
    manifold, x, step, v = sample(name, seed)
    v = manifold.projection(x, v)
    before = x.copy(), step.copy(), v.copy()
    moved, there = manifold.transport(x, step, v), manifold.retraction(x, step)
    assert_allclose(manifold.projection(there, moved), moved, atol=1e-12)
    assert_allclose(manifold.transport(x, 0 * step, v), v, atol=1e-12)
    mixed = manifold.transport(x, step, 2 * v[0] - 3 * v[1])
    assert_allclose(mixed, 2 * moved[0] - 3 * moved[1], atol=1e-11)
    assert all(map(np.array_equal, before, (x, step, v)))


@everywhere
def test_the_weingarten_map_is_the_derivative_of_the_projection(name, seed):
    manifold, x, step, v = sample(name, seed)
    steps = np.array([step, manifold.projection(x, v[1])])
    ours = manifold.projection(x, manifold.weingarten(x, steps, v[0]))
    differences = manifold.projection(x, Manifold.weingarten(manifold, x, steps, v[0]))
    assert_allclose(ours, differences, atol=1e-6)


@pytest.mark.parametrize(("retraction", "transport"), MOVES)
def test_each_transport_of_the_sphere_meets_its_definition(retraction, transport):
    sphere, x, step, v = sample(f"{retraction}-{transport}", 1)
    step, v = 3 * step, sphere.projection(x, v)
    there = sphere.retraction(x, step)
    if transport == "differentiated":
        expected = slope(lambda t: np.array([sphere.retraction(x, step + t * u) for u in v]))
    elif transport == "projection":
        expected = sphere.projection(there, v)
    else:  # reflecting in the plane halfway between two points is parallel translation
        expected = v - np.outer(v @ there, x + there) / (1 + x @ there)
    assert_allclose(sphere.transport(x, step, v), expected, atol=1e-8)
    assert np.arccos(x @ there) == pytest.approx(
        1.2 if retraction == "exponential" else np.arctan(1.2)
    )


@pytest.mark.parametrize("name", ["complex-weighted", "rows", "columns", "cylinder", "gauge"])
def test_parallel_translation_keeps_inner_products(name):
    manifold, x, step, v = sample(name, 2)
    v = manifold.projection(x, v)
    moved = manifold.transport(x, 5 * step, v)
    assert_allclose(gram(moved, moved, manifold.weight), gram(v, v, manifold.weight))


@pytest.mark.parametrize("exact", [True, False], ids=["exact", "dimer"])
@pytest.mark.parametrize(
    ("ours", "peer", "size", "shape"),
    [
        (Sphere(), "Sphere", (3, 2), (3, 2)),
        (Constraints(lambda x: np.sum(x**2) - 1, lambda x: 2 * x), "Sphere", (5,), (5,)),
        (Sphere(axis=0), "Oblique", (3, 4), (3, 4)),
        (Stiefel(), "Stiefel", (5, 2), (5, 2)),
        (Product(3, *((i, Sphere()) for i in range(3))), "ComplexCircle", (3,), (3,)),
    ],
)
def test_the_riemannian_hessian_is_pymanopts(ours, peer, size, shape, exact):
    kind = complex if peer == "ComplexCircle" else float
    theirs = getattr(pytest.importorskip("pymanopt.manifolds"), peer)(*size)
    rng = np.random.default_rng(3)
    x, tilt = ours.nearest(noise(rng, shape, kind)), noise(rng, shape, kind)
    problem = sl.Problem(
        lambda x: np.sum(x.real**4) / 4 + abs(x.sum()) ** 2 / 2 + np.vdot(tilt, x).real,
        lambda x: x.real**3 + x.sum() + tilt,
        hessian_vector=lambda x, v: 3 * x.real**2 * v.real + v.sum(),
        manifold=ours,
    )
    spectrum = sl.classify(problem if exact else problem.replace(hessian_vector=None), x)
    gradient = problem.gradient(x)
    assert len(spectrum.eigenvalues) == theirs.dim
    assert spectrum.gradient_norm == pytest.approx(np.linalg.norm(theirs.projection(x, gradient)))
    for value, v in zip(spectrum.eigenvalues, spectrum.directions, strict=True):
        image = theirs.euclidean_to_riemannian_hessian(x, gradient, problem.hessian_vector(x, v), v)
        assert_allclose(image, value * v, atol=1e-6)


@pytest.mark.parametrize("retraction", ["qr", "polar"])
def test_the_stiefel_retractions_are_pymanopts(retraction):
    theirs = pytest.importorskip("pymanopt.manifolds").Stiefel(5, 3, retraction=retraction)
    _, x, step, _ = sample("qr", 4)
    there = Stiefel(retraction=retraction).retraction(x, step)
    assert_allclose(there, theirs.retraction(x, step), atol=1e-12)


@pytest.mark.parametrize("radius", [1e-9, 1.0, 1e9])
def test_constraints_work_in_any_units(radius):
    ring = Constraints(lambda x: [x @ x - radius**2, 1e12 * x[2]], lambda x: [2 * x, [0, 0, 1e12]])
    assert_allclose(
        ring.nearest(radius * np.array([30, 40, 1])) / radius, [0.6, 0.8, 0], atol=1e-12
    )


def bowl(manifold):
    return sl.Problem(lambda x: np.sum(x**4), lambda x: 4 * x**3, manifold=manifold)


@pytest.mark.parametrize("name", ["exponential-parallel", "gauge", "qr", "constraints"])
def test_a_start_slightly_off_is_put_back_and_one_far_off_is_refused(name):
    manifold, x, _, _ = sample(name, 5)
    start = sl.chisd(bowl(manifold), 1.01 * x, max_iterations=0).x
    assert_allclose(manifold.nearest(start), start, atol=1e-12)
    assert_allclose(start, x, atol=0.01)
    with pytest.raises(ValueError, match="x0 is far off the manifold"):
        sl.chisd(bowl(manifold), 2 * x)


def unit(x):
    return x @ x - 1


@pytest.mark.parametrize(
    ("manifold", "start", "words"),
    [
        (Sphere(), [0, 0, 0], "zero vector is far off the manifold"),
        (Sphere(axis=1), [0, 0, 1], "axis=1 does not exist"),
        (Sphere(weight=[1, 2]), [0, 0, 1], "weight has shape"),
        (Sphere(), [0, 1], "index 2 is impossible.*the constraints remove 1"),
        (Cylinder(), [0, 1], r"Cylinder has shape \(3,\)"),
        (Product(3, (np.s_[:2], Fixed([1, 2, 3]))), [1, 2, 3], "does not fit"),
        (Stiefel(), np.eye(2, 3), "as columns"),
        (Stiefel(), np.ones((3, 2)), "dependent columns"),
        (Constraints(lambda x: [unit(x)] * 2, lambda x: [2 * x] * 2), [0, 0, 1], "are dependent"),
        (  # a plane that touches the sphere
            Constraints(lambda x: [unit(x), x[2] - 1], lambda x: [2 * x, [0, 0, 1]]),
            [0.01, 0, 1],
            "are dependent",
        ),
        (Constraints(lambda x: unit(x) ** 2, lambda x: 4 * unit(x) * x), [0, 0, 1.01], "vanish"),
        (Constraints(lambda x: x @ x + 1, lambda x: 2 * x), [0, 0, 0.7], "no solution"),
        (Constraints(unit, lambda x: x), [0, 0, 1], "jacobian does not match"),
        (Constraints(unit, lambda x: x[:, None]), [0, 0, 1], r"jacobian returned shape \(3, 1\)"),
        (Constraints(unit, lambda x: [x, x]), [0, 0, 1], "1 values but jacobian 2"),
        (Constraints(unit, lambda x: None), [0, 0, 1], "jacobian must return numbers"),
        (Constraints(lambda x: None, lambda x: x), [0, 0, 1], "c must return"),
        (Constraints(lambda x: np.nan, lambda x: x), [0, 0, 1], "NaN"),
        (Constraints(lambda x: x[:2], lambda x: np.eye(2, 3)), [0, 0, 1], "constraints remove 2"),
        (Constraints(lambda x: x, lambda x: np.eye(3)), [0, 0, 0], "ask for 0 or less"),
    ],
)
def test_a_search_that_cannot_work_is_refused_by_name(manifold, start, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sl.chisd(bowl(manifold), start, index=2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Sphere(weight=[1, 0]), "weight must be positive"),
        (lambda: Sphere(axis="rows"), "axis must be an integer"),
        (lambda: Sphere(retraction="qr"), "retraction must be one of"),
        (lambda: Sphere(transport="exact"), "transport must be one of"),
        (lambda: Cylinder(1), "size must be"),
        (lambda: Product(Sphere(), Sphere()), "shape of a state first"),
        (lambda: Product(3, Sphere()), "each part of a Product is a pair"),
        (lambda: Product(3, (5, Sphere())), "index 5 does not fit"),
        (lambda: Product(3, (np.s_[:2], Sphere()), (np.s_[1:], Sphere())), "overlap"),
        (lambda: Product(3, (np.s_[:2], Sphere(weight=[1, 2, 3]))), "does not fit its part"),
        (lambda: Constraints(unit, np.eye(3)), "jacobian must be a function"),
    ],
)
def test_a_manifold_that_makes_no_sense_is_refused_by_name(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


def test_a_step_that_loses_the_manifold_ends_in_words():
    # The curve y = sqrt(1 - x) stops at x = 1, and the energy falls towards that end.
    arc = Constraints(lambda x: x[1] - np.sqrt(1 - x[0]), lambda x: [0.5 / np.sqrt(1 - x[0]), 1])
    problem = sl.Problem(lambda x: -x[0], lambda x: [-1, 0], manifold=arc)
    result = sl.chisd(problem, [0, 1], index=0, step=0.5)
    assert not result.success and "NaN" in result.message
    assert result.x[1] == pytest.approx(np.sqrt(1 - result.x[0]))
