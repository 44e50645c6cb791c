"""Saddle points of any index, on flat spaces and on manifolds, with the index measured."""

from importlib import import_module
from typing import Any

from saddlelib import manifolds
from saddlelib.gradient_check import GradientCheck, check_gradient
from saddlelib.iterate import Iterate
from saddlelib.methods.hiosd import hiosd
from saddlelib.problem import Problem
from saddlelib.result import History, Result
from saddlelib.spectrum import Spectrum, classify
from saddlelib.symmetries import rigid_motions

_LAZY = {
    "chisd": "methods.chisd",
    "mcsd": "methods.mcsd",
    "optimal_momentum": "methods.mcsd",
    "simple_dimer": "methods.dimer",
    "linesearch_dimer": "methods.dimer_linesearch",
    "find_saddle": "methods.find_saddle",
    "Landscape": "landscape",
    "solution_landscape": "landscape",
    "downward_search": "landscape",
    "upward_search": "landscape",
}

__all__ = [
    "GradientCheck",
    "History",
    "Iterate",
    "Problem",
    "Result",
    "Spectrum",
    "check_gradient",
    "classify",
    "hiosd",
    "manifolds",
    "rigid_motions",
]


def __getattr__(name: str) -> Any:
    if name == "problems":
        return import_module("saddlelib.problems")
    if name in _LAZY:
        return getattr(import_module(f"saddlelib.{_LAZY[name]}"), name)
    raise AttributeError(f"module 'saddlelib' has no attribute {name!r}")
