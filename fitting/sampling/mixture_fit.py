"""Fits the proposal mixture to weighted samples, by expectation-maximisation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from tevglow.fitting.sampling.mixture import (
    Mixture,
    append_features,
    blend,
    count_products,
    feature_columns,
    normalise_rows,
    with_logits,
)
from tevglow.simulator.numerics.compiled import Floats, Integers, at, jit, whole

MOST_TRAINING_POINTS = 12_000  # that are kept from one round to the next
_MOST_COMPONENTS = 16
_GROWTH = 0.6  # components grow as this power of the samples
_PENALTIES = np.array(
    [0.02, 0.3, 3.0, 30.0, 1e3]
)  # on the nonlinear terms; cross-validation picks one a step
_GUARD_SHARE, _GUARD_WIDTH = 0.03, 1.3
_REPEAT_POWER = 0.6  # a state's training weight grows as this power of its repeats
_MISS_POWER = 0.5  # and a refused proposal's as this power of its chance
_STICK = 0.7  # the power in `_balance`
_BOOST = 4  # the most by which one round raises or lowers a component's weight
_BIRTHS, _BIRTH_SIZE = 3, 5  # new components a round, and their points for each dimension
_SOFTNESS = 0.7  # the power in `_shares`
_LEAST_SHARE = 0.05  # of a point, below which a component does not learn from it


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size of importance `weights`, which need not sum to 1."""
    return float(weights.sum() ** 2 / np.square(weights).sum())


class Samples(NamedTuple):
    """Weighted samples of the density that a mixture is to propose for."""

    points: Floats
    log_density: Floats
    weights: Floats


def learn_mixture(
    x: Floats,
    weights: Floats,
    rng: np.random.Generator,
    previous: Mixture | None = None,
    target: Samples | None = None,
    most_points: int = 6000,
) -> Mixture:
    """A mixture with as many components as the points `x` support, carrying on from `previous` if given.

    With a `target`, weight and components move to where the mixture falls short of it.
    The last component is a broad guard, which keeps every region within reach.
    """
    x, weights = thin_weighted(x, weights / weights.sum(), rng, most_points)
    wanted = int(np.clip((effective_size(weights) / (2 * x.shape[1] + 2)) ** _GROWTH, 1, _MOST_COMPONENTS))
    shares = np.ones((len(x), 1)) if previous is None else _shares(previous, x)
    if target is not None and previous is not None:
        boost = _balance(previous, target).weight / (weights @ shares / weights.sum() + 1e-9)
        weights = weights * (shares @ np.clip(boost, 1 / _BOOST, _BOOST))
        shares = _prune(shares, weights, min(wanted, _MOST_COMPONENTS - _BIRTHS))
        shares = _give_birth(x, shares, weights, previous, target, rng)
    else:
        shares = _prune(shares, weights, wanted)
    while True:
        shares = _split(x, shares, weights, wanted, rng)
        mixture = fit_components(x, shares * weights[:, None])
        if shares.shape[1] >= wanted:
            break
        shares = _shares(mixture, x)
    if shares.shape[1] > 1:
        shares = _prune(_shares(mixture, x), weights, _MOST_COMPONENTS)
        mixture = fit_components(x, shares * weights[:, None])
    few, few_weights = thin_weighted(x, weights, rng, most_points // 5)
    guard = fit_components(few, few_weights[:, None])
    guard = guard._replace(scale=_GUARD_WIDTH * guard.scale)
    return blend(mixture if target is None else _balance(mixture, target), guard, _GUARD_SHARE)


def _balance(mixture: Mixture, target: Samples) -> Mixture:
    """Weights that minimise the mean of (target / mixture)^power, the time that walkers spend stuck."""
    shares, log_mixture = mixture.locate(target.points)
    excess = target.log_density - log_mixture
    sticking = target.weights * np.exp(_STICK * np.minimum(excess - np.median(excess), 6))
    change = np.ones(mixture.weight.size)
    for _ in range(8):
        need = change * ((sticking * (shares @ change) ** -(1 + _STICK)) @ shares)
        change *= (need / need.sum() / (change * mixture.weight) + 1e-9) ** (1 / (1 + _STICK))
        change /= change @ mixture.weight
    # A tenth stays as it was, because few samples decide the rest.
    return mixture._replace(weight=mixture.weight * (0.9 * change + 0.1))


def thin_weighted(x: Floats, weights: Floats, rng: np.random.Generator, most: int) -> tuple[Floats, Floats]:
    """At most about `most` points with the same weighted distribution: the lightest are dropped at random."""
    threshold = 0.03 * np.square(weights).sum() / weights.sum()
    while np.minimum(weights / threshold, 1).sum() > most:
        threshold *= 1.3
    kept = rng.random(len(x)) * threshold < weights
    return x[kept], np.maximum(weights[kept], threshold)


def distinct_states(x: Floats) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a chain without its repeats, and their training weights.

    A walker that was stuck marks a region that needs more weight, but it must not drown the others.
    """
    _, first, copies = np.unique(x[:, 0], return_index=True, return_counts=True)
    return first, copies**_REPEAT_POWER


def near_miss_weights(log_ratio: Floats) -> Floats:
    """A rejected proposal that came close shows where the ridge lies, almost as well as an accepted one."""
    return np.exp(_MISS_POWER * np.minimum(log_ratio, 0))


def _shares(mixture: Mixture, x: Floats) -> Floats:
    """Softened, so that neighbouring components overlap and leave no gaps."""
    return normalise_rows(_SOFTNESS * mixture.log_components(x))[0]


def _moments(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = weights @ x / weights.sum()
    covariance = ((x - mean).T * weights) @ (x - mean) / weights.sum()
    # The floor is far below what any data can measure.
    return mean, covariance + 1e-16 * np.eye(x.shape[1])


def _prune(shares: Floats, weights: Floats, most: int) -> Floats:
    """Drops the components that too few samples support, then those that the others can best stand in for."""
    members = shares * weights[:, None]
    support = np.minimum(
        members.sum(axis=0) ** 2 / (np.square(members).sum(axis=0) + 1e-300), shares.sum(axis=0)
    )
    shares = shares[:, support >= min(8, support.max())] + 1e-12
    shares /= shares.sum(axis=1, keepdims=True)
    while shares.shape[1] > most:
        missed = -weights @ (np.log1p(1e-12 - shares) + shares)
        shares = np.delete(shares, missed.argmin(), axis=1)
        shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _give_birth(
    x: Floats, shares: Floats, weights: Floats, previous: Mixture, target: Samples, rng: np.random.Generator
) -> Floats:
    """New components around the samples that the mixture underrates most, which may be a separate mode."""
    excess = target.log_density - previous.log_density(target.points)
    luck = np.log(target.weights) + excess + rng.gumbel(size=excess.size)
    widths = np.sqrt(np.diag(_moments(x, weights)[1]))
    size, taken = min(_BIRTH_SIZE * (x.shape[1] + 1), len(x) - 1), np.zeros(len(x), dtype=bool)
    for seed in np.argsort(-luck)[: 4 * _BIRTHS]:
        distances = np.square((x - target.points[seed]) / widths).sum(axis=1)
        if taken[distances.argmin()] or taken.sum() > (_BIRTHS - 1) * size:
            continue
        near = distances <= np.partition(distances, size)[size]
        shares = np.column_stack([shares * np.where(near, 0.1, 1)[:, None], 0.9 * near])
        taken |= near
    return shares


def _split(x: Floats, shares: Floats, weights: Floats, wanted: int, rng: np.random.Generator) -> Floats:
    """Cuts the heaviest components in two, each at most once, across one of their wide directions."""
    for part in np.argsort(-(weights @ shares))[: max(wanted - shares.shape[1], 0)]:
        mean, covariance = _moments(x, weights * shares[:, part])
        side = (x - mean) @ (covariance @ rng.standard_normal(x.shape[1])) > 0
        half = shares[:, part] * np.where(side, 1 - 1e-9, 1e-9)
        shares = np.column_stack([shares, half])
        shares[:, part] -= half
    return shares


def fit_components(x: Floats, members: Floats) -> Mixture:
    """`members` holds each point's weight in each component."""
    count, dim, pairs = members.shape[1], x.shape[1], with_logits(x)
    products = count_products(dim)
    columns, supported = (
        feature_columns(products),
        members >= _LEAST_SHARE * members.sum(axis=1, keepdims=True),
    )
    rows = [np.flatnonzero(column) for column in supported.T]
    rows = [chosen if chosen.size > dim + 2 else np.arange(len(x)) for chosen in rows]
    weights = [members[chosen, part] + 1e-100 for part, chosen in enumerate(rows)]
    sizes = np.array([effective_size(weight) for weight in weights])
    order = _widest_first(np.array([_moments(x[r], w)[1] for r, w in zip(rows, weights, strict=True)]))

    centre, spread = np.zeros((2, count, dim, 2))
    gram = np.empty((count, columns[-1] + 2, columns[-1] + 2))
    for part, (chosen, weight) in enumerate(zip(rows, weights, strict=True)):
        design = np.empty((chosen.size, gram.shape[1]))
        _design(
            pairs, chosen, weight / weight.sum(), order[part], products, centre[part], spread[part], design
        )
        gram[part] = sizes[part] * (design.T @ design)

    coefficients, width = _regress(gram, sizes, columns)
    # A logit must earn its place: compare the two widths in the same units, those of the coordinate.
    slopes = -np.log(pairs[..., 0] * (1 - pairs[..., 0]))
    stretch = np.take_along_axis(
        (members.T + 1e-100) @ slopes / (members + 1e-100).sum(axis=0)[:, None], order, 1
    )
    log_width = np.log(width * spread)
    uses_logit = log_width[..., 1] - stretch < log_width[..., 0] + 0.1
    return Mixture(
        weight=(members.sum(axis=0) + 1e-100) / members.sum(),
        order=order,
        uses_logit=uses_logit,
        centre=centre,
        spread=spread,
        coefficients=np.where(uses_logit[..., None], coefficients[:, :, 1], coefficients[:, :, 0]),
        scale=np.where(uses_logit, width[..., 1], width[..., 0]),
        products=np.tile(products, (count, 1)),
    )


@jit
def _design(
    pairs: Floats,
    rows: Integers,
    weights: Floats,
    order: Integers,
    products: Integers,
    centre: Floats,
    spread: Floats,
    design: Floats,
) -> None:
    """Fills one component's `centre` and `spread`, and the weighted features of its `rows` of `pairs`."""
    flat, width, standard = pairs.reshape(len(pairs), -1), 2 * order.size, np.empty(2 * order.size)
    mean, square, values = np.zeros(width), np.zeros(width), np.empty((rows.size, order.size))
    for i in range(rows.size):
        for column in range(width):
            mean[column] += weights[i] * flat[at(rows[i]), column]
    for i in range(rows.size):
        for column in range(width):
            square[column] += weights[i] * (flat[at(rows[i]), column] - mean[column]) ** 2
    for step in range(order.size):
        for link in range(2):
            column = 2 * order[step] + link
            centre[step, link], spread[step, link] = mean[column], np.sqrt(square[column]) + 1e-9
            square[column] = 1 / spread[step, link]
    for i in range(rows.size):
        count, root = whole(1), np.sqrt(weights[i])
        for column in range(width):
            standard[column] = (flat[at(rows[i]), column] - mean[column]) * square[column]
        design[i, 0] = 1
        for step in range(order.size):
            values[i, step], logit = standard[at(2 * order[step])], standard[at(2 * order[step] + 1)]
            count = append_features(design, values, i, count, step, products[step], logit)
        for column in range(count):
            design[i, column] *= root


def _widest_first(covariances: Floats) -> Integers:
    """For each component, an order that ends with the axis that the others determine best."""
    count, dim, _ = covariances.shape
    widths = np.sqrt(np.einsum("kii->ki", covariances))
    precision = np.linalg.inv(covariances / widths[:, :, None] / widths[:, None] + 1e-9 * np.eye(dim))
    order, parts = np.empty((count, dim), dtype=np.int64), np.arange(count)
    taken = np.zeros((count, dim), dtype=bool)
    for step in reversed(range(dim)):
        order[:, step] = axis = np.where(taken, -np.inf, np.einsum("kii->ki", precision)).argmax(axis=1)
        taken[parts, axis] = True
        column = precision[parts, axis]
        precision = precision - column[:, :, None] * (column / column[parts, axis, None])[:, None, :]
    return order


def _regress(gram: Floats, sizes: Floats, columns: Integers) -> tuple[Floats, Floats]:
    """Ridge regressions of each step's coordinate and logit on the earlier features.

    One Cholesky factor holds them all. Returns the coefficients, (components, steps, 2, features), and the
    widths to expect on new points, by generalised cross-validation.
    """
    count, width = gram.shape[:2]
    linear = np.isin(np.arange(width), [0, *columns])
    penalty = np.where(linear, 1e-4, _PENALTIES[:, None])
    factor = np.linalg.cholesky(gram[:, None] + penalty[:, :, None] * np.eye(width))
    inverse = _invert_triangles(factor)
    targets = (columns[:, None] + np.arange(2)).ravel()
    starts = np.repeat(columns, 2)
    projection = factor[:, :, targets] * (np.arange(width) < starts[:, None])
    coefficients = projection @ inverse
    unexplained = (
        gram[:, None, targets, targets]
        - np.square(projection).sum(axis=-1)
        - (np.square(coefficients) * penalty[:, None]).sum(axis=-1)
    )
    used = starts - np.cumsum((np.square(inverse) @ penalty[..., None])[..., 0], axis=-1)[..., starts - 1]
    sizes = sizes[:, None, None]
    # Samples from chains are less independent than they look, so a coefficient counts for more than one.
    variance = np.maximum(unexplained / sizes, 1e-9) / np.maximum(1 - 1.6 * used / sizes, 1e-3) ** 2
    best = variance.argmin(axis=1)[:, None]
    widths = np.sqrt(np.minimum(np.take_along_axis(variance, best, 1), 2.0))
    coefficients = np.take_along_axis(coefficients, best[..., None], 1)
    return coefficients.reshape(count, -1, 2, width), widths.reshape(count, -1, 2)


def _invert_triangles(lower: np.ndarray) -> Floats:
    flat = lower.reshape(-1, *lower.shape[-2:])
    return np.array([dtrtri(matrix.T)[0].T for matrix in flat]).reshape(lower.shape)
