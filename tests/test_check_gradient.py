import numpy as np
import pytest

import saddlelib as sl

BIGGS = sl.problems.biggs(2)
SADDLE = [1, 10, 1, 5, 4, 3]


@pytest.mark.parametrize("x", [SADDLE, [0, 9, 1, 5, 4, 3]])
@pytest.mark.parametrize(
    ("factor", "words"),
    [(1, "agrees"), (-1, "force"), (0.5, "0.5 times"), ([1, 1, 1.1, 1, 1, 1], "term"), (0, "term")],
)
def test_the_kind_of_mistake_is_named_even_at_a_stationary_point(x, factor, words):
    check = sl.check_gradient(BIGGS.replace(gradient=lambda x: factor * BIGGS.gradient(x)), x)
    assert bool(check) == (factor == 1)
    assert words in check.message


def test_units_do_not_matter():
    surface = sl.problems.muller_brown()
    tiny = sl.Problem(
        lambda x: 1e-19 * surface.energy(x / 1e-10), lambda x: 1e-9 * surface.gradient(x / 1e-10)
    )
    assert sl.check_gradient(tiny, [1e-11, 5e-11])


def test_a_wrong_hessian_product_and_a_false_symmetry_are_found():
    bowl = sl.Problem(lambda x: np.sum(x**4), lambda x: 4 * x**3)
    assert sl.check_gradient(bowl.replace(hessian_vector=lambda x, v: 12 * x**2 * v), [1, 2])
    check = sl.check_gradient(bowl.replace(hessian_vector=lambda x, v: 4 * x**2 * v), [1, 2])
    assert not check and "hessian_vector is 0.3333 times" in check.message
    check = sl.check_gradient(bowl.replace(symmetries=lambda x: [[1, 0]]), [1, 2])
    assert not check and "symmetries" in check.message


def test_the_wirtinger_derivative_lacks_a_factor_of_two():
    check = sl.check_gradient(sl.Problem(lambda z: np.vdot(z, z).real, lambda z: z), [1j, 2])
    assert "0.5 times" in check.message


def test_a_noisy_energy_passes_nothing():
    rng = np.random.default_rng(0)
    noisy = BIGGS.replace(energy=lambda x: BIGGS.energy(x) + rng.normal())
    assert not sl.check_gradient(noisy, SADDLE)
