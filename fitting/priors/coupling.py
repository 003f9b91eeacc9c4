"""Correlations between priors, as a Gaussian copula: each parameter keeps its own distribution."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from tevglow.fitting.priors.distributions import Array, OptionError

_EDGE = 1e-12  # of a prior, at each end, where normal scores stop


class Correlation(NamedTuple):
    """Of the normal scores of two parameters. Its text is like "e_iso theta_j -0.5"."""

    first: str
    second: str
    value: float

    @classmethod
    def parse(cls, text: object) -> Self:
        """Raises `OptionError` for any other text."""
        try:
            first, second, value = str(text).split()
            if first != second and abs(float(value)) < 1:
                return cls(first, second, float(value))
        except ValueError:
            pass
        raise OptionError(
            f"a correlation is two parameters and a number between -1 and 1, as in 'e_iso theta_j -0.5', "
            f"not {text!r}"
        )

    def __str__(self) -> str:
        return f"{self.first} {self.second} {self.value:g}"


def among(correlations: Iterable[str], names: Iterable[str]) -> tuple[str, ...]:
    """The correlations that join two of these parameters."""
    known = set(names)
    return tuple(text for text in correlations if set(Correlation.parse(text)[:2]) <= known)


class Coupling:
    """Acts on fractions of the priors, whose last axis runs over `names`."""

    def __init__(self, correlations: Iterable[str], names: Sequence[str]) -> None:
        pairs = [Correlation.parse(text) for text in among(correlations, names)]
        joined = [name for name in names if any(name in pair[:2] for pair in pairs)]
        self.names, self.axes, matrix = joined, [names.index(name) for name in joined], np.eye(len(joined))
        for first, second, value in pairs:
            row, column = joined.index(first), joined.index(second)
            matrix[row, column] = matrix[column, row] = value
        try:
            self._lower: Array = np.linalg.cholesky(matrix).astype(float)
        except np.linalg.LinAlgError:
            raise OptionError(f"the correlations of {', '.join(joined)} contradict each other") from None
        self._inverse: Array = np.linalg.inv(self._lower).astype(float)
        self._curvature = (np.eye(len(joined)) - self._inverse.T @ self._inverse) / 2
        self._log_width = np.log(np.diag(self._lower)).sum()

    def correlated(self, cube: Array) -> Array:
        """Fractions with these correlations, from independent ones."""
        return self._mixed(cube, self._lower)

    def independent(self, fractions: Array) -> Array:
        """The inverse of `correlated`."""
        return self._mixed(fractions, self._inverse)

    def log_density(self, fractions: Array) -> Array:
        """The log of the factor on the product of the priors. Here the last axis runs over `self.names`."""
        scores = _scores(fractions)
        return np.vecdot(scores, scores @ self._curvature) - self._log_width

    def _mixed(self, fractions: Array, matrix: Array) -> Array:
        mixed = np.array(fractions, dtype=float)
        if self.axes:
            mixed[..., self.axes] = ndtr(_scores(mixed[..., self.axes]) @ matrix.T)
        return mixed


def _scores(fractions: Array) -> Array:
    return ndtri(np.clip(fractions, _EDGE, 1 - _EDGE))
