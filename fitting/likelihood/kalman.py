"""A Kalman filter along light curves: a Gaussian process and constant offsets, at a cost linear in the rows.

The state is a Matern-3/2 process in ln t and its slope (Hartikainen & Sarkka 2010), then one offset for each
series that is under way. Each row may be a stray; the two possibilities are merged by their moments.
"""

import math
from typing import NamedTuple

import numpy as np

from tevglow.simulator.numerics.compiled import Floats, Integers, at, jit
from tevglow.simulator.numerics.vector import exp, log

# How a row is compared with its prediction.
LOGARITHMIC, FAINT, LIMIT, LINEAR = range(4)
# A faint row or a limit is compared linearly up to so many errors above it, and by its logarithm beyond.
LINEAR_RANGE = 3.0
_DRAWS = 64  # at a time: their covariances stay in the processor's cache
_PROCESS = 2  # states before the offsets
_MOST_OFFSETS = 14  # at a time: the cost of a step grows as their square


class Steps(NamedTuple):
    """The rows in the filter's order: one process after another, each in order of time."""

    row: Integers
    comparison: Integers
    value: Floats
    error: Floats
    scatter: Integers  # which of the white scatters applies
    scatter_share: Floats  # the factors on the three amplitudes
    misfit_share: Floats
    offset_share: Floats  # for an offset outside the state, which is white noise
    state: Integers  # of the row's offset; 0 for none
    opens: Integers  # 1 at the first row of that offset
    size: Integers  # of the state
    transition: Floats  # (steps, 7): the 2 x 2 matrix, and the 3 new covariances for a unit amplitude


def matern_transitions(gaps: Floats, length: float) -> Floats:
    """`Steps.transition` across gaps in ln t. An infinite gap starts a new process."""
    x = np.minimum(math.sqrt(3) * gaps / length, 700)
    a, b, c, d = np.exp(-x) * np.array([1 + x, x, -x, 1 - x])
    # The slope is scaled so that the stationary covariance is the unit matrix.
    return np.column_stack([a, b, c, d, 1 - a * a - b * b, -a * c - b * d, 1 - c * c - d * d])


def within_room(series: Integers) -> np.ndarray:
    """The steps whose series (-1 for none) can have an offset in the state. The longest series come first."""
    held, admitted = np.zeros(series.size, np.int64), np.zeros(series.size, bool)
    labels, counts = np.unique(series[series >= 0], return_counts=True)
    for label in labels[np.argsort(-counts, kind="stable")]:
        steps = np.flatnonzero(series == label)
        if (span := held[steps[0] : steps[-1] + 1]).max() < _MOST_OFFSETS:
            span += 1
            admitted[steps] = True
    return admitted


def assign_states(series: Integers) -> tuple[Integers, Integers, Integers]:
    """`state`, `opens` and `size` of `Steps`, from each step's series (-1 for none). States are reused."""
    last = {label: step for step, label in enumerate(series.tolist())}
    state, opens, size = np.zeros((3, series.size), np.int64)
    held: dict[int, int] = {}
    for step, label in enumerate(series.tolist()):
        if label >= 0 and label not in held:
            held[label] = min(set(range(_PROCESS, _PROCESS + len(held) + 1)) - set(held.values()))
            opens[step] = 1
        state[step], size[step] = held.get(label, 0), max(held.values(), default=_PROCESS - 1) + 1
        if step == last[label]:
            held.pop(label, None)
    return state, opens, size


@jit
def run_filter(
    steps: Steps,
    predicted: Floats,
    misfit: Floats,
    offset: Floats,
    scatters: Floats,
    stray_share: float,
    stray_variance: float,
    innovations: Floats,
    variances: Floats,
    totals: Floats,
    last: Floats,
) -> None:
    """Fills `innovations` and `variances`, (steps, draws), and adds ln L of all but the limits to `totals`.

    `predicted` is (draws, rows), `scatters` (kinds, draws). ln L lacks the terms that no parameter changes.
    `last`, (5, draws), gets the process after the last step: its level, its slope and their covariances.
    """
    most = 0
    for size in steps.size:
        most = max(most, size)
    mean, covariance = np.zeros((most, _DRAWS)), np.zeros((most, most, _DRAWS))
    column, work = np.zeros((most, _DRAWS)), np.zeros((5, _DRAWS))
    model, noise, jacobian, gain, shrink = work[0], work[1], work[2], work[3], work[4]
    for first in range(0, totals.size, _DRAWS):
        count = min(_DRAWS, totals.size - first)
        some = slice(first, first + count)
        amplitude, spread, total = misfit[some], offset[some], totals[some]
        for step in range(steps.row.size):
            size, state, comparison = steps.size[step], steps.state[step], steps.comparison[step]
            innovation, variance = innovations[step, some], variances[step, some]
            _advance(mean, covariance, size, steps.transition[step], amplitude)
            if steps.opens[step]:
                _open_offset(mean, covariance, size, state, spread)

            share, own = steps.misfit_share[step], 1.0 if state else 0.0
            for i in range(size):
                high, low = max(i, state), min(i, state)
                process, constant, out = covariance[i, 0], covariance[high, low], column[i]
                for j in range(count):
                    out[j] = share * process[j] + own * constant[j]
            for j in range(count):
                model[j] = predicted[at(first + j), at(steps.row[step])]
            value, error = steps.value[step], steps.error[step]
            for j in range(count):
                innovation[j] = share * mean[0, j] + own * mean[at(state), j]
            _compare(comparison, value, error, model, innovation, noise, jacobian)
            white, lone = steps.scatter_share[step] ** 2, steps.offset_share[step] ** 2
            scatter = scatters[steps.scatter[step], some]
            for j in range(count):
                noise[j] += white * scatter[j] * scatter[j] + lone * spread[j] * spread[j]
                variance[j] = noise[j] + share * column[0, j] + own * column[at(state), j]
            if comparison == LIMIT:
                continue

            wider = 0.0 if comparison == LINEAR else stray_variance
            for j in range(count):
                square, usual, stray = innovation[j] ** 2, 1 / variance[j], 1 / (variance[j] + wider)
                density = stray_share * math.sqrt(stray)
                other = (1 - stray_share) * math.sqrt(usual) * exp(square * (stray - usual) / 2)
                total[j] += log((density + other) * jacobian[j]) - square * stray / 2
                chance = density / (density + other)
                precision = usual + chance * (stray - usual)
                gain[j] = precision * innovation[j]
                shrink[j] = precision - square * chance * (1 - chance) * (stray - usual) ** 2
            for i in range(size):
                left, state_mean = column[i], mean[i]
                for j in range(count):
                    state_mean[j] += gain[j] * left[j]
                    model[j] = shrink[j] * left[j]
                for k in range(i + 1):
                    for j in range(count):
                        covariance[at(i), at(k), j] -= model[j] * column[at(k), j]
        for j in range(count):
            last[0, first + j], last[1, first + j] = mean[0, j], mean[1, j]
            for k in range(3):
                last[2 + k, first + j] = covariance[(k + 1) // 2, k // 2, j]


@jit
def _advance(mean: Floats, covariance: Floats, size: int, transition: Floats, amplitude: Floats) -> None:
    """Carries the process to the next row's time. Only the lower triangle of the covariance is kept."""
    a, b, c, d = transition[0], transition[1], transition[2], transition[3]
    new_00, new_10, new_11 = transition[4], transition[5], transition[6]
    for j in range(amplitude.size):
        mean[0, j], mean[1, j] = a * mean[0, j] + b * mean[1, j], c * mean[0, j] + d * mean[1, j]
    first, cross, second = covariance[0, 0], covariance[1, 0], covariance[1, 1]
    for j in range(amplitude.size):
        p, q, r, power = first[j], cross[j], second[j], amplitude[j] * amplitude[j]
        first[j] = a * a * p + 2 * a * b * q + b * b * r + power * new_00
        cross[j] = a * c * p + (a * d + b * c) * q + b * d * r + power * new_10
        second[j] = c * c * p + 2 * c * d * q + d * d * r + power * new_11
    for i in range(_PROCESS, size):
        level, slope = covariance[i, 0], covariance[i, 1]
        for j in range(amplitude.size):
            level[j], slope[j] = a * level[j] + b * slope[j], c * level[j] + d * slope[j]


@jit
def _open_offset(mean: Floats, covariance: Floats, size: int, state: int, spread: Floats) -> None:
    for i in range(size):
        entry = covariance[max(i, state), min(i, state)]
        for j in range(spread.size):
            entry[j] = 0.0
    for j in range(spread.size):
        mean[state, j], covariance[state, state, j] = 0.0, spread[j] * spread[j]


@jit
def _compare(
    comparison: int, value: float, error: float, model: Floats, shift: Floats, noise: Floats, jacobian: Floats
) -> None:
    """Turns `shift`, what the state predicts, into the innovation; `noise` is its squared error."""
    if comparison == LOGARITHMIC:
        for j in range(shift.size):
            shift[j] = -log(model[j] / value) - shift[j]
            noise[j], jacobian[j] = (error / value) ** 2, 1.0
    elif comparison == LINEAR:
        for j in range(shift.size):
            shift[j] = value - model[j] - shift[j]
            noise[j], jacobian[j] = error * error, 1.0
    else:
        level = value / error
        knee = max(level, 0.0) + LINEAR_RANGE
        for j in range(shift.size):
            expected = max(model[j] / error * exp(shift[j]), 1e-20)
            inverse = 1 / min(expected, knee)
            shift[j] = level * inverse - 1 - log(expected * inverse)
            noise[j], jacobian[j] = inverse * inverse, inverse
