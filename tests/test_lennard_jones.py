"""The Lennard-Jones cluster against closed forms and ASE's calculator."""

import numpy as np
import pytest
from ase import Atoms
from ase.calculators.lj import LennardJones

import saddlelib as sl


def test_energy_and_gradient_agree_with_ase():
    problem = sl.problems.lennard_jones(9)
    x = problem.start + np.random.default_rng(0).normal(0, 0.05, (9, 3))
    atoms = Atoms("Ar9", x, calculator=LennardJones(rc=100.0))
    assert problem.energy(x) == pytest.approx(atoms.get_potential_energy())
    np.testing.assert_allclose(problem.gradient(x), -atoms.get_forces(), atol=1e-9)


@pytest.mark.parametrize(("atoms", "bonds"), [(2, 1), (3, 3)])
def test_the_smallest_clusters_have_every_pair_at_the_bottom_of_its_well(atoms, bonds):
    problem = sl.problems.lennard_jones(atoms)
    assert sl.find_saddle(problem, problem.start, 0).energy == pytest.approx(-bonds)


def test_bad_sizes_are_refused():
    with pytest.raises(ValueError, match="atoms must be a whole number, 2 or more"):
        sl.problems.lennard_jones(1)
    with pytest.raises(ValueError, match=r"one row for each atom, shape \(4, 3\)"):
        sl.find_saddle(sl.problems.lennard_jones(4), np.arange(12))
