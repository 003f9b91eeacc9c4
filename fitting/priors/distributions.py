"""One-dimensional priors. Densities are per unit of the linear value; `str()` gives text that parses back."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Values = Mapping[str, Any]  # a number, or an array with one value a draw, for each parameter


class OptionError(ValueError):
    """A prior or a fit option that makes no sense."""


@dataclass(frozen=True)
class Fixed:
    """A parameter held at one value."""

    value: float

    def __post_init__(self) -> None:
        if not math.isfinite(self.value):
            raise OptionError(f"a fixed value must be finite, not {self.value}")

    def __str__(self) -> str:
        return _number(self.value)


@dataclass(frozen=True)
class Bounded:
    """The default prior, cut to a range."""

    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        if not self.low < self.high:
            raise OptionError(f"{self} needs low < high")

    def __str__(self) -> str:
        if (self.low, self.high) == (-math.inf, math.inf):
            return "free"
        return f"within({_number(self.low)}, {_number(self.high)})"


class Prior(ABC):
    """A proper distribution between `low` and `high`."""

    keyword: ClassVar[str]
    low: float
    high: float

    @abstractmethod
    def quantile(self, fraction: ArrayLike) -> Array:
        """The value below which this fraction of the prior lies."""

    @abstractmethod
    def cdf(self, value: ArrayLike) -> Array:
        """The fraction of the prior that lies below `value`."""

    @abstractmethod
    def _log_density_inside(self, value: Array) -> Array | float: ...

    def log_density(self, value: ArrayLike) -> Array:
        """The natural logarithm of the density per unit of `value`; -inf outside the range."""
        values = np.asarray(value, dtype=float)
        with np.errstate(all="ignore"):
            inside = (values >= self.low) & (values <= self.high)
            return np.where(inside, self._log_density_inside(values), -np.inf)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """`size` random values."""
        return self.quantile(rng.random(size))

    def within(self, low: float, high: float) -> Self:
        """The same shape on a narrower range."""
        return replace(self, low=max(low, self.low), high=min(high, self.high))  # type: ignore[type-var]

    def __str__(self) -> str:
        return f"{self.keyword}({', '.join(map(_number, astuple(self)))})"  # type: ignore[call-overload]

    def _require(self, condition: bool, need: str) -> None:
        if not condition:
            raise OptionError(f"the prior {self} needs {need}")


@dataclass(frozen=True)
class Uniform(Prior):
    """Uniform between `low` and `high`, in the parameter's own unit."""

    keyword = "uniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(-math.inf < self.low < self.high < math.inf, "finite bounds with low < high")

    def quantile(self, fraction: ArrayLike) -> Array:
        return self.low + (self.high - self.low) * np.asarray(fraction, dtype=float)

    def cdf(self, value: ArrayLike) -> Array:
        return np.clip((np.asarray(value, dtype=float) - self.low) / (self.high - self.low), 0, 1)

    def _log_density_inside(self, value: Array) -> float:
        return -math.log(self.high - self.low)


@dataclass(frozen=True)
class LogUniform(Prior):
    """Uniform in the logarithm; the bounds are linear values."""

    keyword = "loguniform"
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(0 < self.low < self.high < math.inf, "0 < low < high (values, not their logarithms)")

    def quantile(self, fraction: ArrayLike) -> Array:
        return self.low * (self.high / self.low) ** np.asarray(fraction, dtype=float)

    def cdf(self, value: ArrayLike) -> Array:
        return np.log(np.clip(value, self.low, self.high) / self.low) / math.log(self.high / self.low)

    def _log_density_inside(self, value: Array) -> Array:
        return -np.log(value * math.log(self.high / self.low))


@dataclass(frozen=True)
class Normal(Prior):
    """Normal with this `mean` and `sigma`, cut to `low` and `high`; all in the parameter's own unit."""

    keyword = "normal"
    mean: float
    sigma: float
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        self._require(math.isfinite(self.mean) and 0 < self.sigma < math.inf, "a finite mean and sigma > 0")
        self._require(self.low < self.high, "low < high")
        self._require(self._mass > 1e-9, "a range within 6 sigma of its centre")

    def _uncut_cdf(self, value: float) -> float:
        return 0.5 * math.erfc((self.mean - value) / (self.sigma * math.sqrt(2)))

    @cached_property
    def _mass(self) -> float:
        return self._uncut_cdf(self.high) - self._uncut_cdf(self.low)

    def quantile(self, fraction: ArrayLike) -> Array:
        from scipy.special import ndtri

        uncut = self._uncut_cdf(self.low) + self._mass * np.asarray(fraction, dtype=float)
        return np.clip(self.mean + self.sigma * ndtri(uncut), self.low, self.high)

    def cdf(self, value: ArrayLike) -> Array:
        from scipy.special import ndtr

        uncut = ndtr((np.asarray(value, dtype=float) - self.mean) / self.sigma)
        return np.clip((uncut - self._uncut_cdf(self.low)) / self._mass, 0, 1)

    def _log_density_inside(self, value: Array) -> Array:
        norm = self.sigma * math.sqrt(2 * math.pi) * self._mass
        return -0.5 * ((value - self.mean) / self.sigma) ** 2 - math.log(norm)


@dataclass(frozen=True)
class LogNormal(Prior):
    """Normal in log10, with a width of `dex`; the median and the bounds are linear values."""

    keyword = "lognormal"
    median: float
    dex: float
    low: float = 0.0
    high: float = math.inf

    def __post_init__(self) -> None:
        self._require(0 < self.median < math.inf and 0 < self.dex < math.inf, "median > 0 and dex > 0")
        self._require(0 <= self.low < self.high, "0 <= low < high")
        try:
            _ = self._of_log
        except OptionError:
            self._require(False, "a range within 6 sigma of its centre")

    @cached_property
    def _of_log(self) -> Normal:
        low = math.log10(self.low) if self.low else -math.inf
        return Normal(math.log10(self.median), self.dex, low, math.log10(self.high))

    def quantile(self, fraction: ArrayLike) -> Array:
        return np.clip(10 ** self._of_log.quantile(fraction), self.low, self.high)

    def cdf(self, value: ArrayLike) -> Array:
        return self._of_log.cdf(np.log10(value))

    def _log_density_inside(self, value: Array) -> Array:
        density = self._of_log._log_density_inside(np.log10(value)) - np.log(value * math.log(10))
        return np.where(value > 0, density, -np.inf)


class Medium(LogNormal):
    """A log-normal for n0 which, like its default prior, also ends at 10^(3 - k)."""

    keyword = "medium"


@dataclass(frozen=True)
class Sometimes(Prior):
    """The strength of an effect that only a `share` of bursts have, so that one fit holds both models.

    The lowest decade of the range stands for its absence. Above that, it is log-normal.
    """

    keyword = "sometimes"
    share: float
    median: float
    dex: float
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(0 < self.share < 1, "a share between 0 and 1")
        self._require(0 < self.onset < self.high < math.inf, "0 < 10 low < high")
        _ = self._parts

    @property
    def onset(self) -> float:
        """The value from which the effect counts as present."""
        return 10 * self.low

    @cached_property
    def _parts(self) -> tuple[Prior, Prior]:
        return LogUniform(self.low, self.onset), LogNormal(self.median, self.dex, self.onset, self.high)

    def quantile(self, fraction: ArrayLike) -> Array:
        (absent, present), beyond = self._parts, np.asarray(fraction, dtype=float) - (1 - self.share)
        below = absent.quantile(np.minimum(1 + beyond / (1 - self.share), 1))
        return np.where(beyond < 0, below, present.quantile(np.clip(beyond / self.share, 0, 1)))

    def cdf(self, value: ArrayLike) -> Array:
        absent, present = self._parts
        return (1 - self.share) * absent.cdf(value) + self.share * present.cdf(value)

    def _log_density_inside(self, value: Array) -> Array:
        absent, present = (part.log_density(value) for part in self._parts)
        return np.where(value < self.onset, absent + math.log(1 - self.share), present + math.log(self.share))


@dataclass(frozen=True)
class Isotropic(Prior):
    """An angle between two random directions: the density follows its sine."""

    keyword = "isotropic"
    low: float = 0.0
    high: float = math.pi / 2

    def __post_init__(self) -> None:
        self._require(0 <= self.low < self.high <= math.pi / 2, "0 <= low < high <= pi/2, in radians")

    @property
    def _haversines(self) -> tuple[float, float]:
        start = math.sin(self.low / 2) ** 2
        return start, math.sin(self.high / 2) ** 2 - start

    def quantile(self, fraction: ArrayLike) -> Array:
        start, span = self._haversines
        return 2 * np.arcsin(np.sqrt(start + span * np.asarray(fraction, dtype=float)))

    def cdf(self, value: ArrayLike) -> Array:
        start, span = self._haversines
        return (np.sin(np.clip(value, self.low, self.high) / 2) ** 2 - start) / span

    def _log_density_inside(self, value: Array) -> Array:
        return np.log(np.sin(value) / (2 * self._haversines[1]))


@dataclass(frozen=True)
class StarFormation(Prior):
    """Redshifts of events that follow the cosmic star-formation rate (Madau & Dickinson 2014, eq. 15)."""

    keyword = "starformation"
    low: float = 0.05
    high: float = 6.0

    def __post_init__(self) -> None:
        self._require(0 < self.low < self.high <= 20, "0 < low < high <= 20")

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        from tevglow.simulator.observer.cosmology import luminosity_distance

        edges = np.geomspace(self.low, self.high, 513)
        z = np.sqrt(edges[1:] * edges[:-1])
        rate = (1 + z) ** 2.7 / (1 + ((1 + z) / 2.9) ** 5.6)
        volume = np.diff((luminosity_distance(edges) / (1 + edges) / 1e28) ** 3)
        cumulative = np.concatenate([[0.0], np.cumsum(rate * volume / (1 + z))])
        return edges, cumulative / cumulative[-1]

    def quantile(self, fraction: ArrayLike) -> Array:
        edges, cumulative = self._table
        return np.interp(np.asarray(fraction, dtype=float), cumulative, edges)

    def cdf(self, value: ArrayLike) -> Array:
        return np.interp(np.asarray(value, dtype=float), *self._table)

    def _log_density_inside(self, value: Array) -> Array:
        edges, cumulative = self._table
        return np.log(np.diff(cumulative) / np.diff(edges))[np.searchsorted(edges[1:-1], value)]


PriorChoice = Prior | Fixed | Bounded
PriorLike = PriorChoice | str | float

_KINDS: dict[str, type] = {
    **{kind.keyword: kind for kind in (Uniform, LogUniform, Normal, LogNormal, Isotropic, StarFormation)},
    **{kind.keyword: kind for kind in (Medium, Sometimes)},
    "fixed": Fixed,
    "within": Bounded,
    "free": Bounded,
}
_FORMS = (
    "a number, uniform(low,high), loguniform(low,high), normal(mean,sigma[,low,high]), "
    "lognormal(median,dex[,low,high]), sometimes(share,median,dex,low,high), isotropic, starformation, "
    "within(low,high), <high, >low or free"
)


def parse_prior(given: PriorLike) -> PriorChoice:
    """A prior from a number or from text such as `loguniform(1e50, 1e55)`, `<20` or `10deg`."""
    if isinstance(given, PriorChoice):
        return given
    text = str(given).strip().lower().replace("\N{MINUS SIGN}", "-")
    try:
        if bound := re.fullmatch(r"([<>])=?(.+)", text):
            limit = _read_number(bound[2])
            return Bounded(high=limit) if bound[1] == "<" else Bounded(low=limit)
        call = re.fullmatch(r"([a-z][a-z_-]*)\s*(?:\((.*)\))?", text)
        if call is None:
            return Fixed(_read_number(text))
        numbers = [_read_number(word) for word in call[2].split(",")] if call[2] else []
        return _KINDS[re.sub("[_-]", "", call[1])](*numbers)
    except OptionError:
        raise
    except (KeyError, TypeError, ValueError):
        raise OptionError(f"cannot read the prior {str(given)!r}: write {_FORMS}") from None


def parse_assignment(text: str) -> tuple[str, PriorChoice]:
    """`k=0`, `p=normal(2.3,0.1)` or `t_dec<=20`, as given to `--prior`."""
    parts = re.fullmatch(r"([^=<>]+)(?:=|(?=[<>]))(.+)", text.strip())
    if parts is None:
        raise OptionError(f"cannot read the prior {text!r}: write NAME=PRIOR, as in 'p=uniform(2.1,2.8)'")
    name = parts[1].strip()
    try:
        return name, parse_prior(parts[2])
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from None


def _read_number(word: str) -> float:
    word = word.strip()
    return math.radians(float(word.removesuffix("deg"))) if word.endswith("deg") else float(word)


def _number(value: float) -> str:
    short = f"{value:g}"
    return short if float(short) == value else repr(float(value))
