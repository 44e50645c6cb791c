"""A saddle search with nothing to tune."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from saddlelib import checks
from saddlelib.checks import Array
from saddlelib.geometry import Point
from saddlelib.iterate import Callback, Search, State, States
from saddlelib.methods.curvature import Curvature
from saddlelib.problem import Problem
from saddlelib.result import Result
from saddlelib.space import Breakdown
from saddlelib.spectrum import Spectrum


def _product(point: Point, v: Array, probe: float) -> Array:
    if point.space.problem.hessian_vector is not None:
        return point.hessian(v[None])[0]
    length = max(probe, 1e-8 * np.abs(point.x).max()) / np.abs(v).max()
    return (
        point.riesz(Point(point.space, point.x + length * v).derivative - point.derivative) / length
    )


def _refresh(
    model: Curvature, hold: bool, probe: float, known: Array, rng: np.random.Generator | None
) -> None:
    point, k = model.point, model.index
    for _ in range(30 + 4 * k):
        values, vectors = model.choose(hold)
        known = model.pad(known)
        if len(known) >= point.dimension:
            return
        inside = vectors[:k] @ known.T @ known
        outside = vectors[:k] - inside
        angles = np.linalg.norm(outside, axis=1)
        residuals = np.linalg.norm(inside @ model.matrix - values[:k, None] * inside, axis=1)
        doubt = (angles > 0.3) | ((residuals > 0.3 * abs(values[:k])) & (angles > 0.01))
        if doubt.any():
            trial = outside[np.argmax(angles * doubt)]
        elif rng is not None and (len(values) < k or (values[:k] > 0).any()):
            trial = model.include(point.random(rng, 1)[0])
            known, rng = model.pad(known), None if len(values) >= k else rng
        else:
            return
        trial = trial - (known @ trial) @ known
        trial /= np.linalg.norm(trial)
        model.learn(trial, model.include(_product(point, trial @ model.basis, probe)), known)
        known = np.vstack([model.pad(known), model.pad(trial)])


def _step(values: Array, slopes: Array, index: int, radius: float) -> Array:
    signs = np.where(np.arange(len(values)) < index, 1.0, -1.0)
    stiffness = abs(values) + 1e-12 * np.linalg.norm(slopes) / radius

    def step(shift: float) -> Array:
        return signs * slopes / (stiffness + shift * np.linalg.norm(slopes) / radius)

    if np.linalg.norm(step(0)) <= radius:
        return step(0)
    return step(
        brentq(lambda shift: radius / np.linalg.norm(step(shift)) - 1, 0, 2, xtol=1e-15, rtol=1e-4)
    )


def _walk(search: Search, point: Point, given: Array | None, max_move: float) -> States:
    k, hold = search.index, given is not None
    slope = point.norm(point.gradient)
    probe = 1e-5 * (np.abs(point.x).max() or 1.0)
    first = point.gradient / slope
    for _ in range(8):
        image = _product(point, first, probe)
        if point.norm(image) * probe > 1e-8 * slope * np.abs(first).max():
            break
        probe *= 100
    scale = point.norm(image) or slope / probe
    radius = min(slope / scale, max_move)
    model = Curvature(point, k, scale)
    known = model.include(first)
    model.learn(known, model.include(image))
    if given is not None and k:
        model.climbing = np.array([model.pad(v) for v in [model.include(v) for v in given]])
    for v in [] if given is not None else point.random(search.rng, max(k - len(model.basis), 0)):
        model.include(v)
    _refresh(model, hold, probe, known[None], None if hold else search.rng)
    checked = model.climbing
    while True:
        slopes = model.include(point.gradient)
        values, vectors = model.choose(hold)
        slopes = vectors @ slopes
        for attempt in range(30):
            short = _step(values, slopes, k, radius) @ vectors
            step, length = short @ model.basis, float(np.linalg.norm(short))
            there, carried = point.move(step, step)
            try:
                after = there.derivative @ carried
                if not np.isfinite(there.energy):
                    raise Breakdown("the energy is NaN or infinite")
            except ArithmeticError:
                if attempt > 10:
                    raise
                radius = length / 4
                continue
            change = there.riesz(there.derivative - point.derivative)
            defect = abs(there.energy - point.energy - (point.derivative @ step + after) / 2)
            defect = max(defect - 1e-10 * abs(point.energy), 0)
            bend = 12 * defect / (length * max(there.norm(change), point.norm(point.gradient)))
            if bend < 1.5 or there.norm(change) < 0.1 * point.norm(point.gradient):
                break
            radius = length / 3
        model.carry(step, there)
        model.learn(short, model.include(change))
        if there.norm(change) < 0.1 * point.norm(point.gradient):
            bend = 0
        radius = min(max(radius, 2 * length) if bend < 0.3 else length * 0.5 / bend, max_move)
        point = there
        values, vectors = model.choose(hold)
        news = yield State(point, model.climbing @ model.basis, length)
        if news is not None:
            return news
        turned = k and np.linalg.svd(model.pad(checked) @ model.climbing.T)[1].min() < 0.9
        checked = model.pad(checked) @ model.basis
        model.forget()
        if turned or (values[:k] > 0).any():
            _refresh(model, hold, probe, np.empty((0, 0)), None)
            checked = model.climbing
        else:
            checked = point.inner(model.basis, checked).T


def _leave(search: Search, point: Point, spectrum: Spectrum) -> tuple[Point, Array]:
    k, space = search.index, search.space
    modes = space.flat(spectrum.directions)
    wrong = modes[min(k, spectrum.index) : max(k, spectrum.index)]
    push = point.orthonormalize(search.rng.standard_normal((1, len(wrong))) @ wrong)[0]
    push *= -np.sign(push @ point.x) or 1.0
    length = 1e-3 * (np.abs(point.x).max() or 1.0) / np.abs(push).max()
    for _ in range(40):
        there, carried = point.move(length * push, modes[:k])
        if there.gradient_norm > 100 * search.tol:
            break
        length *= 4
    return there, there.orthonormalize(there.project(carried))


def _states(search: Search, max_move: float) -> States:
    point, given = search.start, search.directions
    news = yield State(point, np.empty((0, search.space.size)) if given is None else given)
    while True:
        if news is not None:
            from saddlelib.spectrum import measure

            news = measure(point, search.rng, count=search.index)
            point, given = _leave(search, point, news)
        news = yield from _walk(search, point, given, max_move)
        point = search._state.point


def find_saddle(
    problem: Problem,
    x0: ArrayLike,
    index: int = 1,
    *,
    max_move: float | None = None,
    tol: float = 1e-6,
    max_iterations: int = 2000,
    directions: ArrayLike | None = None,
    seed: int | None = 0,
    callback: Callback | None = None,
    progress: bool = False,
    certify: bool = True,
) -> Result:
    """Find a saddle of a given index near a start, with no step size to choose."""
    limit = np.inf if max_move is None else checks.positive("max_move", max_move)
    search = Search(
        "find_saddle",
        problem,
        x0,
        index,
        tol=tol,
        max_iterations=max_iterations,
        directions=directions,
        seed=seed,
        callback=callback,
        progress=progress,
        certify=certify,
    )
    advice = "Try a nearer start, other directions, or a metric if the problem is stiff."
    return search.run(_states(search, limit), advice=advice, escapes=4)
