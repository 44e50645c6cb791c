"""A limited-memory model of the Hessian, which learns from every difference of two gradients."""

import numpy as np

from saddlelib.checks import Array
from saddlelib.eigenpairs import rayleigh_ritz
from saddlelib.geometry import Point


class Curvature:
    """A small symmetric ``matrix`` on an orthonormal ``basis``, and ``scale`` times I beyond it.

    Short vectors are coordinates in the basis. Those handed out stay valid, once padded with
    zeros by `pad`, until `forget` is called.
    """

    def __init__(self, point: Point, index: int, scale: float) -> None:
        size = point.space.size
        self.point, self.index, self.scale = point, index, scale
        self.capacity = 4 * index + int(np.clip(16_000_000 // size, 16, 80))
        self.basis = np.empty((0, size))
        self.matrix = np.empty((0, 0))
        self.recent = np.empty((0, 0))  # the latest steps and changes of gradient, newest first
        self.climbing = np.empty((0, 0))
        self._modes: tuple[Array, Array] | None = None

    def pad(self, short: Array) -> Array:
        padded = np.zeros((*short.shape[:-1], len(self.basis)))
        padded[..., : short.shape[-1]] = short
        return padded

    def include(self, vector: Array) -> Array:
        """The coordinates of a search direction, for which the basis grows if need be."""
        point, basis = self.point, self.basis
        short = point.inner(basis, vector)
        rest = point.project(vector - short @ basis)
        rest = rest - point.inner(basis, rest) @ basis
        norm = point.norm(rest)
        if len(basis) >= point.dimension or not norm > 1e-7 * np.linalg.norm(short):
            return short
        self.basis = np.vstack([basis, rest / norm])
        self.matrix = self.pad(self.pad(self.matrix).T)
        self.matrix[-1, -1], self._modes = self.scale, None
        return np.append(short, norm)

    def modes(self) -> tuple[Array, Array]:
        if self._modes is None:
            self._modes = rayleigh_ritz(self.matrix)
        return self._modes

    def learn(self, step: Array, change: Array, settled: Array | None = None) -> None:
        step, change = self.pad(step), self.pad(change)
        step, change = np.array([step, change]) / np.linalg.norm(step)
        values, vectors = self.modes()
        stiff = (abs(values) * (vectors @ step)) @ vectors
        weight = (change @ step) * change + (stiff @ step) * stiff
        error = change - self.matrix @ step
        if settled is not None:
            settled = self.pad(settled)
            weight, error = (v - (settled @ v) @ settled for v in (weight, error))
        weight = weight / (weight @ step) if weight @ step > 0 else step
        half = np.outer(error - (error @ step) / 2 * weight, weight)
        self.matrix, self._modes = self.matrix + half + half.T, None
        self.recent = np.vstack([step, change, self.pad(self.recent)])[: self.capacity]
        if change.any():
            self.scale = np.sqrt(self.scale * np.linalg.norm(change))

    def choose(self, hold: bool) -> tuple[Array, Array]:
        values, vectors = self.modes()
        k, old = self.index, self.pad(self.climbing)
        if hold and 0 < k < len(values) and not values[k - 1] < 0 < values[k]:
            bias = 2 * (np.linalg.eigvalsh(old @ self.matrix @ old.T)[-1] - values[0])
            bias += 0.1 * abs(values[k - 1])
            vectors = rayleigh_ritz(self.matrix - bias * old.T @ old)[1]
            blocks = [(rayleigh_ritz(b @ self.matrix @ b.T), b) for b in (vectors[:k], vectors[k:])]
            values = np.concatenate([pairs[0] for pairs, _ in blocks])
            vectors = np.vstack([pairs[1] @ b for pairs, b in blocks])
        self.climbing = vectors[:k]
        return values, vectors

    def forget(self) -> None:
        if len(self.basis) < self.capacity or self.capacity >= self.point.dimension:
            return
        soft = self.modes()[1][: self.index + self.capacity // 8]
        rows = np.vstack([self.pad(self.climbing), soft, self.pad(self.recent)])
        keep = np.linalg.qr(rows[: 2 * self.capacity // 3].T)[0].T
        self.recent, self.climbing = (self.pad(v) @ keep.T for v in (self.recent, self.climbing))
        self.basis, self.matrix, self._modes = keep @ self.basis, keep @ self.matrix @ keep.T, None

    def carry(self, step: Array, there: Point) -> None:
        space = there.space
        if space.manifold or there.symmetry_count or space.variable_metric:
            basis = there.project(self.point.move(step, self.basis)[1])
            squares, mixtures = rayleigh_ritz(there.inner(basis, basis))
            self.basis = (mixtures.T / np.sqrt(squares)) @ mixtures @ basis
        self.point = there
