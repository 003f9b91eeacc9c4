"""A mixture of curved distributions on the unit box: the learned proposal of the search and of the sampler.

A component takes the axes in its own order, widest first, and draws each from Student's t around a quadratic
function of those before it. That straightens a curved ridge. An axis that runs into the walls of the box is
drawn as its logit, which makes a uniform prior easy to follow into the corners.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tevglow.fitting.sampling.mixture_density import BLOCK, DEGREES_OF_FREEDOM, EDGE, log_components
from tevglow.simulator.numerics.compiled import Floats, Integers, at, jit, jit_inline, whole
from tevglow.simulator.numerics.vector import exp, log

Flags = NDArray[np.bool_]
# Only this many axes curve the later ones, which bounds the number of coefficients.
CURVING_AXES = 9
_THIN = 0.2  # local steps shrink by this power of the width across a ridge


class Mixture(NamedTuple):
    """The first index runs over components, the second over steps in that component's order.

    Each step adds features: its coordinate, its logit, and the coordinate's products with the latest ones.
    """

    weight: Floats
    order: Integers  # the axis of each step
    uses_logit: Flags
    centre: Floats  # (components, steps, 2): of the coordinate and of its logit
    spread: Floats  # likewise; features are standardised by these two
    coefficients: Floats  # (components, steps, features): the expected value, from earlier steps' features
    scale: Floats  # the width around that value
    products: Integers  # how many each step adds, its own square included

    def locate(self, x: Floats) -> tuple[Floats, Floats]:
        """For points in the box: each component's share of the density, (points, components), and its log."""
        return normalise_rows(self.log_components(x))

    def log_components(self, x: Floats) -> Floats:
        """(points, components): the log of each component's weighted density."""
        return log_components(self, np.ascontiguousarray(x))

    def log_density(self, x: Floats) -> Floats:
        """At the points `x`, which is (points, dim) in the unit box."""
        return self.locate(x)[1]

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Some of the draws lie outside the box."""
        chosen = np.searchsorted(np.cumsum(self.weight[:-1]), rng.random(size))
        return _from_standard(self, chosen, _student(rng, (size, self.order.shape[1])))

    def nudge(self, rng: np.random.Generator, x: Floats, shares: Floats, step: Floats) -> Floats:
        """A Crank-Nicolson step inside one component. It is reversible with respect to the mixture.

        `shares` come from `locate`. `step` runs from 0 (stay) to 1 (forget), for each point or each axis too.
        """
        chosen = (np.cumsum(shares[:, :-1], axis=1) < rng.random((len(x), 1))).sum(axis=1)
        z = _to_standard(self, chosen, np.ascontiguousarray(x))
        step = step * np.minimum(self.scale[chosen], 1) ** _THIN
        # A t variable is a Gaussian one of uncertain width. Given the position, that width makes another t.
        nu = DEGREES_OF_FREEDOM
        noise = np.sqrt((nu + z * z) / (nu + 1)) * _student(rng, z.shape, nu + 1)
        return _from_standard(self, chosen, np.sqrt(1 - step**2) * z + step * noise)


def _student(rng: np.random.Generator, shape: tuple[int, ...], nu: float = DEGREES_OF_FREEDOM) -> Floats:
    """By the polar method of Bailey (1994), which vectorises."""
    radius = np.sqrt(nu * np.expm1(rng.standard_exponential(shape, np.float32) * (2 / nu)))
    return np.multiply(radius, np.cos(math.pi * rng.random(shape, np.float32)), dtype=float)


def blend(first: Mixture, second: Mixture, share: float) -> Mixture:
    """Both mixtures, with `share` of the weight on the second."""
    both = Mixture._make(np.concatenate(pair) for pair in zip(first, second, strict=True))
    return both._replace(weight=np.concatenate([first.weight * (1 - share), second.weight * share]))


@jit
def normalise_rows(log_values: Floats) -> tuple[Floats, Floats]:
    """Each row's shares, and the log of its sum."""
    rows, columns = log_values.shape
    shares, totals = np.empty((rows, columns)), np.empty(rows)
    for row in range(rows):
        totals[row] = log_values[row, 0]
        for column in range(columns):
            totals[row] = max(totals[row], log_values[row, column])
        for column in range(columns):
            shares[row, column] = max(log_values[row, column] - totals[row], -200.0)
    flat = shares.reshape(-1)
    for i in range(flat.size):
        flat[i] = exp(flat[i])
    for row in range(rows):
        total = 0.0
        for column in range(columns):
            total += shares[row, column]
        for column in range(columns):
            shares[row, column] *= 1 / total
        totals[row] += log(total)
    return shares, totals


def with_logits(x: Floats) -> Floats:
    """(points, axes, 2): each coordinate and its logit."""
    inside = np.clip(x, EDGE, 1 - EDGE)
    return np.stack([inside, np.log(inside / (1 - inside))], axis=-1)


def count_products(dim: int) -> Integers:
    """`Mixture.products`. The axes that curve are those just before the last: the data tie them together."""
    products, curving = np.zeros(dim, np.int64), min(CURVING_AXES, dim - 1)
    products[dim - 1 - curving : dim - 1] = np.arange(1, curving + 1)
    return products


def feature_columns(products: Integers) -> Integers:
    """Where each step begins among the features: 1; v0, logit0, v0 v0; v1, logit1, v0 v1, v1 v1; ..."""
    return 1 + np.cumsum(2 + products) - (2 + products)


@jit_inline
def append_features(
    rows: Floats, values: Floats, point: int, count: int, step: int, products: int, logit: float
) -> int:
    """Adds a step's features to the `count` that a point has. `values` holds its standardised coordinates."""
    i, value = at(point), values[at(point), at(step)]
    rows[i, at(count)], rows[i, at(count + 1)] = value, logit
    for other in range(products):
        rows[i, at(count + 2 + other)] = values[i, at(step + 1 - products + other)] * value
    return count + 2 + products


@jit_inline
def _expected(coefficients: Floats, part: int, step: int, rows: Floats, point: int, count: int) -> float:
    """Four sums side by side, which need not wait for each other."""
    c, s, i = at(part), at(step), at(point)
    first = second = third = fourth = 0.0
    for column in range(0, count - 3, 4):
        first += coefficients[c, s, at(column)] * rows[i, at(column)]
        second += coefficients[c, s, at(column + 1)] * rows[i, at(column + 1)]
        third += coefficients[c, s, at(column + 2)] * rows[i, at(column + 2)]
        fourth += coefficients[c, s, at(column + 3)] * rows[i, at(column + 3)]
    for column in range(count - count % 4, count):
        first += coefficients[c, s, at(column)] * rows[i, at(column)]
    return (first + second) + (third + fourth)


@jit
def _to_standard(mixture: Mixture, chosen: Integers, x: Floats) -> Floats:
    """From points in the box to the t variables of their `chosen` components."""
    _, order, uses_logit, centre, spread, coefficients, scale, products = mixture
    z, values, rows = np.empty(x.shape), np.empty((1, x.shape[1])), np.ones((1, coefficients.shape[2]))
    for point in range(len(z)):
        part, count, only = chosen[point], whole(1), whole(0)
        for step in range(x.shape[1]):
            place = x[point, order[part, step]]
            value = values[0, step] = (place - centre[part, step, 0]) / spread[part, step, 0]
            logit = (log(place / (1 - place)) - centre[part, step, 1]) / spread[part, step, 1]
            expected = _expected(coefficients, part, step, rows, only, count)
            z[point, step] = ((logit if uses_logit[part, step] else value) - expected) / scale[part, step]
            count = append_features(rows, values, only, count, step, products[part, step], logit)
    return z


@jit
def _from_standard(mixture: Mixture, chosen: Integers, z: Floats) -> Floats:
    """The inverse of `_to_standard`. A point that leaves the box has -1 on that axis.

    Each step is taken for a block of points, so that its exponentials and logarithms vectorise.
    """
    _, order, uses_logit, centre, spread, coefficients, scale, products = mixture
    x, values = np.empty(z.shape), np.empty((BLOCK, z.shape[1]))
    rows, counts = np.ones((BLOCK, coefficients.shape[2])), np.empty(BLOCK, np.int64)
    drawn, linked, places = np.zeros(BLOCK), np.zeros(BLOCK), np.empty(BLOCK)
    for start in range(0, len(z), BLOCK):
        size = min(BLOCK, len(z) - start)
        for i in range(size):
            counts[i] = 1
        for step in range(z.shape[1]):
            for i in range(size):
                part = at(chosen[at(start + i)])
                link = at(uses_logit[part, step])
                standard = z[at(start + i), step] * scale[part, step]
                standard += _expected(coefficients, chosen[at(start + i)], step, rows, i, counts[i])
                drawn[i], linked[i] = centre[part, step, link] + standard * spread[part, step, link], link
            for i in range(BLOCK):
                place = 1 / (1 + exp(-drawn[i])) if linked[i] else drawn[i]
                places[i] = place if EDGE < place < 1 - EDGE else -1.0
            for i in range(BLOCK):
                drawn[i] = drawn[i] if linked[i] else log(abs(places[i] / (1 - places[i])))
            for i in range(size):
                part = at(chosen[at(start + i)])
                x[at(start + i), at(order[part, step])] = places[i]
                values[i, step] = (places[i] - centre[part, step, 0]) / spread[part, step, 0]
                logit = (drawn[i] - centre[part, step, 1]) / spread[part, step, 1]
                counts[i] = append_features(rows, values, i, counts[i], step, products[part, step], logit)
    return x
