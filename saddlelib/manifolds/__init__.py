"""Manifolds on which a search can run. Pass one to `Problem` as ``manifold``."""

from saddlelib.manifolds.base import Manifold
from saddlelib.manifolds.sphere import Sphere

__all__ = ["Manifold", "Sphere"]
