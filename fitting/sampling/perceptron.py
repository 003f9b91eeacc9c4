"""A very small network that trains in a fraction of a second.

The optimiser is SOAP: Adam in the eigenbasis of Shampoo's preconditioner. Each layer's last row is its bias.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tevglow.simulator.numerics.compiled import Floats, Integers, Singles, jit

_WIDTH, _DEPTH = 48, 3
_BATCH = 192
_MOMENTUM, _MEMORY = 0.9, 0.97
_REFRESH, _GLANCE = 50, 4  # steps between eigendecompositions, and between the gradients that they rest on
_SMOOTH_BELOW = 0.01  # the loss is the length of the error, rounded off below this
# Plain numbers would widen the compiled loops to doubles.
_ONE, _HALF, _LARGEST_MOVE, _TINY = map(np.float32, (1, 0.5, 3, 1e-6))


def new_layers(inputs: int, outputs: int, rng: np.random.Generator) -> list[Singles]:
    """The random first weights of a network with so many `inputs` and `outputs`."""
    layers = [
        np.vstack([rng.normal(0, before**-0.5, (before, after)), rng.normal(0, 0.3, after)])
        for before, after in pairwise([inputs, *[_WIDTH] * _DEPTH, outputs])
    ]
    layers[-1] *= 0.1
    return [layer.astype(np.float32) for layer in layers]


def forward(layers: list[Singles], x: Singles) -> Singles:
    """The network's outputs for the inputs `x`, one row an example."""
    for layer in layers[:-1]:
        sums, x = x @ layer[:-1], np.empty((len(x), layer.shape[1]), np.float32)
        _activate(sums, layer[-1], x)
    return x @ layers[-1][:-1] + layers[-1][-1]


@jit
def _activate(sums: Singles, bias: Singles, units: Singles) -> None:
    """A smooth hinge, as the breaks of a power law are in logarithms."""
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            z = sums[row, column] + bias[column]
            units[row, column] = (z + np.sqrt(z * z + _ONE) - _ONE) * _HALF


class _Learner(NamedTuple):
    """One layer in training."""

    weights: Singles
    units: Singles  # its inputs for the batch, and a column of ones
    momentum: Singles  # in the eigenbasis
    variance: Singles  # likewise
    left_side: Singles  # the running mean of gradient @ gradient.T
    right_side: Singles  # and of gradient.T @ gradient
    left: Singles  # their eigenvectors
    right: Singles


def _learner(layer: Singles) -> _Learner:
    rows, columns = layer.shape
    shapes = [layer.shape] * 2 + [(rows, rows), (columns, columns)] * 2
    units = np.ones((_BATCH, rows), np.float32)
    return _Learner(layer.copy(), units, *(np.zeros(shape, np.float32) for shape in shapes))


def train(
    layers: list[Singles],
    x: Singles,
    y: Singles,
    weights: Floats,
    rng: np.random.Generator,
    steps: int,
    rate: float,
) -> list[Singles]:
    """The `layers` after `steps` batches of examples (`x`, `y`), drawn by `weights`, at a peak `rate`."""
    learners, step = tuple(map(_learner, layers)), np.arange(steps)
    batches = rng.choice(len(x), (steps, _BATCH), p=weights / weights.sum())
    paces = rate * np.minimum(step / 10, 1) * (1 - step / steps)
    x, y = (np.ascontiguousarray(values, np.float32) for values in (x, y))
    # The first step stays in place: it only gathers a gradient for the first eigenbasis.
    for start, stop in pairwise([0, min(1, steps), *range(5, steps, _REFRESH), steps]):
        for learner in learners if start else ():
            momentum = learner.left @ learner.momentum @ learner.right.T
            learner.left[:] = np.linalg.eigh(learner.left_side)[1]
            learner.right[:] = np.linalg.eigh(learner.right_side)[1]
            learner.momentum[:] = learner.left.T @ momentum @ learner.right
        for now in range(start, stop):
            renewal, glance = max(1 - _MEMORY, 1 / max(now, 1)), now < 5 or now % _GLANCE == 0
            _descend(learners, x, y, batches[now], paces[now], renewal, glance)
    return [learner.weights for learner in learners]


@jit
def _descend(
    learners: tuple[_Learner, ...],
    x: Singles,
    y: Singles,
    rows: Integers,
    pace: float,
    renewal: float,
    glance: bool,
) -> None:
    """One step. It replaces the share `renewal` of the variance. A `glance` informs the next basis."""
    last = len(learners) - 1
    for row in range(_BATCH):
        for column in range(x.shape[1]):
            learners[0].units[row, column] = x[rows[row], column]
    no_bias = np.zeros(_WIDTH, np.float32)  # the column of ones brings it in
    for index in range(last):
        _activate(learners[index].units @ learners[index].weights, no_bias, learners[index + 1].units)
    error = learners[last].units @ learners[last].weights
    for row in range(_BATCH):
        square = _SMOOTH_BELOW**2
        for column in range(y.shape[1]):
            error[row, column] -= y[rows[row], column]
            square += error[row, column] ** 2
        for column in range(y.shape[1]):
            error[row, column] /= np.float32(np.sqrt(square))
    for index in range(last, -1, -1):
        learner = learners[index]
        gradient = learner.units.T @ error
        if index:
            error = error @ learner.weights[:-1].T
            for row in range(_BATCH):
                for column in range(error.shape[1]):
                    shifted = learner.units[row, column] * (_ONE + _ONE) + _ONE
                    error[row, column] *= shifted * shifted / (shifted * shifted + _ONE)  # the hinge's slope
        if glance:
            _follow(learner.left_side, gradient @ gradient.T, np.float32(_GLANCE * (1 - _MEMORY)))
            _follow(learner.right_side, gradient.T @ gradient, np.float32(_GLANCE * (1 - _MEMORY)))
        _soap(learner, gradient, np.float32(pace), np.float32(renewal))


@jit
def _soap(learner: _Learner, gradient: Singles, pace: np.float32, renewal: np.float32) -> None:
    turned, variance = learner.left.T @ gradient @ learner.right, learner.variance
    _follow(learner.momentum, turned, np.float32(1 - _MOMENTUM))
    move = learner.momentum.copy()
    for i in range(move.shape[0]):
        for j in range(move.shape[1]):
            variance[i, j] += renewal * (turned[i, j] * turned[i, j] - variance[i, j])
            scaled = move[i, j] / (np.sqrt(variance[i, j]) + _TINY)
            move[i, j] = pace * min(max(scaled, -_LARGEST_MOVE), _LARGEST_MOVE)
    move = learner.left @ move @ learner.right.T
    for i in range(move.shape[0]):
        for j in range(move.shape[1]):
            learner.weights[i, j] -= move[i, j]


@jit
def _follow(mean: Singles, latest: Singles, share: np.float32) -> None:
    for i in range(mean.shape[0]):
        for j in range(mean.shape[1]):
            mean[i, j] += share * (latest[i, j] - mean[i, j])
