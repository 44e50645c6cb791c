"""Manifolds on which a search can run. Pass one to `Problem` as ``manifold``."""

from saddlelib.manifolds.base import Manifold
from saddlelib.manifolds.constraints import Constraints
from saddlelib.manifolds.product import Cylinder, Fixed, Product
from saddlelib.manifolds.sphere import Sphere
from saddlelib.manifolds.stiefel import Stiefel

__all__ = ["Constraints", "Cylinder", "Fixed", "Manifold", "Product", "Sphere", "Stiefel"]
