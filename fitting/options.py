"""Everything, apart from the data, that decides the outcome of a fit."""

import difflib
import math
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, make_dataclass, replace
from functools import cache
from typing import Any, Self

from tevglow.fitting.components import BUILT_IN
from tevglow.fitting.forward.burst import JET_SHAPES
from tevglow.fitting.forward.component import Component
from tevglow.fitting.forward.photon_index import PhotonIndex
from tevglow.fitting.likelihood.intervals import TimeInterval
from tevglow.fitting.priors.coupling import Correlation
from tevglow.fitting.priors.distributions import OptionError, PriorLike, parse_prior
from tevglow.observations.errors import DataError
from tevglow.observations.photometry.sky import galactic_foreground, parse_position
from tevglow.simulator.parameters import EFFECTS

JETS = tuple(JET_SHAPES)
ELECTRONS = ("steady", "kinetic")
# Options that are short for a prior on the parameter of the same name.
PRIOR_SHORTHANDS = ("z", "scatter", "host_av", "nh_host")
# Each effect and each built-in component is an option that is true or false.
SWITCHES = EFFECTS | {name: component.description for name, component in BUILT_IN.items()}
LEAST_COLUMN = 1e16  # atoms / cm^2; a smaller number was meant in other units
# Stored fits are recognised by their options, so later ones are only written when they are not the default.
_ALWAYS_WRITTEN = (  # noqa: SIM905
    "priors d_l jet electrons absorption robust ebl galactic_ebv host_dust host_flux calibrate "
    "scatter_per_instrument seed exact surrogate min_ess n_exact max_evaluations"
).split()

_Switches: Any = make_dataclass(
    "_Switches", [(name, bool, field(default=False)) for name in SWITCHES], frozen=True, kw_only=True
)


@dataclass(frozen=True, kw_only=True)
class FitOptions(_Switches):
    """The options of `fit`, described in docs/fitting.md. They hash, compare and pickle.

    Beside the fields below, each effect is one: `radiative`, `spreading`, `injection`, `density_floor`, ...
    """

    priors: Mapping[str, PriorLike] = field(default_factory=dict, hash=False)
    d_l: float | None = None  # cm; None: Planck18
    jet: str = "tophat"
    electrons: str = "steady"  # unless stated, "kinetic" with any effect on the blast wave
    absorption: bool = True
    robust: bool = False  # Student's t in place of the Gaussian
    ebl: str | None = None  # None: the default model
    galactic_ebv: float = 0.0  # mag
    host_dust: str = "smc"
    host_flux: tuple[str, ...] = ()  # bands with a fitted constant flux
    calibrate: tuple[str, ...] = ()  # instruments with a fitted calibration factor
    scatter_per_instrument: bool = False
    seed: int = 0
    exact: bool = False  # sample on the solver itself
    surrogate: str | None = None  # path of the user's own model file
    min_ess: int = 1000
    n_exact: int = 1000
    max_evaluations: int = 400_000  # likelihood evaluations after which a fit ends as unconverged
    components: tuple[Component, ...] = ()  # the user's own
    position: tuple[float, float] | None = None  # RA, Dec in degrees: fills in galactic_ebv and nh_galactic
    nh_galactic: float | None = None  # atoms / cm^2
    galactic_dust: str = "mw"
    galactic_rv: float | None = None  # None: 3.1
    host_rv: float | None = None  # None: the law's own
    auto: bool = False  # decide whatever is unstated: see docs/auto.md
    smooth_misfit: bool = False  # the likelihood for real light curves
    find_flares: bool = False  # adds the prompt tails and flares to `set_aside`
    set_aside: tuple[str, ...] = ()  # intervals such as "xray:80-450", whose points only bound the afterglow
    keep: tuple[str, ...] = ()  # intervals whose points are fitted, whatever `set_aside` says
    host_light: bool = False  # a constant power law through all optical bands
    photon_index: str | None = None  # of the X-rays, as "1.95+-0.1"
    t90: float | None = None  # s: the centre of the prior on the reverse shock's duration
    correlations: tuple[str, ...] = ()  # between priors, such as "e_iso theta_j -0.5"
    # The options that nobody stated, with the values that they took. One that `replace` changes is stated.
    _unstated: Mapping[str, Any] | None = field(default=None, compare=False, repr=False)

    def __new__(cls, **given: Any) -> Self:
        # Only here can an argument that was left out be told from one that repeats the default.
        options = super().__new__(cls)
        vars(options)["_left_out"] = {name: value for name, value in _DEFAULTS.items() if name not in given}
        return options

    def __post_init__(self) -> None:
        own: Any = vars(self)  # the way to write to a frozen instance
        left_out = own.pop("_left_out")
        if not isinstance(self.priors, Mapping):
            raise OptionError(f"priors must map parameter names to priors, not {self.priors!r}")
        own["priors"] = {name: _named_prior(name, self.priors[name]) for name in sorted(self.priors)}
        own |= {name: _checked(name, own[name]) for name in _DEFAULTS}
        earlier = left_out if self._unstated is None else self._unstated
        unstated = [name for name, value in earlier.items() if own[name] == value]
        if "electrons" in unstated:
            own["electrons"] = "kinetic" if self.has_dynamics else "steady"
        if self.position is not None:
            for name, mapped in (("galactic_ebv", "ebv"), ("nh_galactic", "n_h")):
                if name in unstated or own[name] is None:
                    own[name] = float(f"{getattr(_foreground(*self.position), mapped):.3g}")
        if self.smooth_misfit and (self.robust or self.scatter_per_instrument):
            raise OptionError(
                "smooth_misfit has its own scatters and tolerance of stray points, so it goes with neither "
                "robust nor scatter_per_instrument"
            )
        if self.host_light and self.host_flux:
            raise OptionError("host_light and host_flux both fit the host's light: choose one")
        own["_unstated"] = {name: own[name] for name in unstated}

    @property
    def effects(self) -> tuple[str, ...]:
        """The effects and the built-in components that are on."""
        return tuple(name for name in SWITCHES if getattr(self, name))

    @property
    def has_dynamics(self) -> bool:
        """Whether any effect changes the blast wave from the paper's."""
        return any(name in EFFECTS for name in self.effects)

    @property
    def all_components(self) -> tuple[Component, ...]:
        """The built-in components that are on, then the user's own."""
        return (*(BUILT_IN[name] for name in self.effects if name in BUILT_IN), *self.components)

    @property
    def stated(self) -> frozenset[str]:
        """The options that were given, even at their default value, and the parameters that have a prior."""
        return frozenset(_DEFAULTS).difference(self._unstated or ()).union(self.priors)

    def foreground_note(self) -> str | None:
        """Words on what `position` has filled in, and how coarse that is; None if it filled in nothing."""
        if self.position is None:
            return None
        found = _foreground(*self.position)
        pairs = {"E(B-V)": (self.galactic_ebv, found.ebv), "N_H": (self.nh_galactic or 0.0, found.n_h)}
        own = [f"{name} = {a:g}" for name, (a, b) in pairs.items() if not math.isclose(a, b, rel_tol=0.01)]
        if len(own) == len(pairs):
            return None
        return found.note + "".join(f" The fit uses the given {words} instead." for words in own)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values. `priors` merge by name; `z`, `scatter` and the like set their priors."""
        known = ["priors", *_DEFAULTS, *PRIOR_SHORTHANDS]
        for name in changes:
            if name not in known:
                raise OptionError(f"unknown fit option {name!r}{suggestion(name, known)}")
        plain = {name: value for name, value in changes.items() if name not in PRIOR_SHORTHANDS}
        stated = plain.pop("priors", None) or {}
        if not isinstance(stated, Mapping):
            raise OptionError(f"priors must map parameter names to priors, not {stated!r}")
        short = {name: changes[name] for name in PRIOR_SHORTHANDS if changes.get(name) is not None}
        unstated = {name: value for name, value in (self._unstated or {}).items() if name not in plain}
        return replace(self, **plain, priors={**self.priors, **stated, **short}, _unstated=unstated)

    def with_defaults(self, choices: Mapping[str, Any]) -> Self:
        """Like `updated`, but whatever is `stated` wins, and the other options stay unstated."""
        stated = self.stated
        priors = {name: prior for name, prior in choices.get("priors", {}).items() if name not in stated}
        chosen = self.updated({name: choices[name] for name in choices.keys() - stated} | {"priors": priors})
        return replace(chosen, _unstated={name: getattr(chosen, name) for name in self._unstated or ()})

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """Options from keywords of `fit`, or from what `to_dict` wrote. All of them count as stated."""
        return cls().updated(values)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON or TOML; `from_dict` reads them back."""
        return self._plain([*_ALWAYS_WRITTEN, *self._changed()])

    def choices(self) -> dict[str, Any]:
        """Like `to_dict`, but with every stated option, and without those that are merely the default."""
        stated = self.stated
        return self._plain([*(name for name in _DEFAULTS if name in stated), *self._changed()])

    def _changed(self) -> list[str]:
        names = [item.name for item in fields(self) if getattr(self, item.name) != item.default]
        return [name for name in names if name != "_unstated"]

    def _plain(self, names: list[str]) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in names}
        plain["priors"] = {name: str(prior) for name, prior in self.priors.items()}
        if "components" in plain:
            plain["components"] = [component.to_dict() for component in self.components]
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in plain.items()
            if value is not None
        }


_OPTIONS = [item for item in fields(FitOptions) if item.name not in ("priors", "_unstated")]
_DEFAULTS: dict[str, Any] = {item.name: item.default for item in _OPTIONS}
# The options that a word can set: a flag, or a cell of a catalogue.
OPTION_TYPES: dict[str, Any] = {
    item.name: item.type for item in _OPTIONS if item.name not in ("components", "correlations")
}
_CHOICES = {"jet": JETS, "electrons": ELECTRONS}
_LEAST = {"seed": 0, "min_ess": 50, "n_exact": 100, "max_evaluations": 1000}
_foreground = cache(galactic_foreground)


def _checked(name: str, value: Any) -> Any:
    """An option's value in its one standard form."""

    def require(condition: Any, need: str) -> None:
        if not condition:
            raise OptionError(f"{name} must be {need}, not {value!r}")

    kind = OPTION_TYPES.get(name)
    if value is None and _DEFAULTS[name] is None:
        return None
    if name in _CHOICES:
        require(value in _CHOICES[name], f"one of {', '.join(_CHOICES[name])}")
    elif kind is bool:
        require(value in (True, False), "true or false")
        return bool(value)
    elif kind is int:
        least = _LEAST[name]
        require(_is_number(value) and value == int(value) >= least, f"a whole number of at least {least}")
        return int(value)
    elif kind == tuple[str, ...]:
        require(isinstance(value, str | list | tuple), "a list of names")
        names = (value,) if isinstance(value, str) else tuple(map(str, value))
        if names == ("none",):
            return ()
        return (
            tuple(str(TimeInterval.parse(one)) for one in names) if name in ("set_aside", "keep") else names
        )
    elif name == "photon_index":
        text = "+-".join(map(str, value)) if isinstance(value, list | tuple) else value
        PhotonIndex.parse(text)
        return text
    elif name == "d_l":
        distance = value.to_value("cm") if hasattr(value, "to_value") else value
        require(_is_number(distance) and distance > 1e18, "a distance in cm")
        return float(distance)
    elif kind in (float, float | None):
        require(_is_number(value) and value >= 0, "a number of at least 0")
        if name == "t90":
            require(1e-3 < value < 1e6, "the burst's duration in seconds")
        if name == "nh_galactic":
            require(value == 0 or LEAST_COLUMN <= value <= 1e25, "a column in atoms / cm2, as in 3e20")
        return float(value)
    elif kind is str:
        return str(value).lower()
    elif name == "surrogate":
        require(isinstance(value, str | os.PathLike), "the path of a model file")
        return os.fspath(value)
    elif name == "position":
        return _position(value)
    elif name == "correlations":
        return tuple(
            str(Correlation.parse(one)) for one in (value if isinstance(value, list | tuple) else [value])
        )
    elif name == "components":
        return _components(value)
    return value


def _position(value: Any) -> tuple[float, float]:
    if hasattr(value, "icrs"):  # astropy's SkyCoord
        value = value.icrs.ra.deg, value.icrs.dec.deg
    if isinstance(value, str):
        words = value.replace(",", " ").replace(";", " ").split()
        half = len(words) // 2
        value = [" ".join(words[:half]), " ".join(words[half:])] if words and len(words) % 2 == 0 else value
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise OptionError(f"position must be RA and Dec, as in '03:38:01.2 -26:56:48', not {value!r}")
    try:
        return parse_position(*value)
    except DataError as error:
        raise OptionError(f"position: {error}") from None


def _components(value: Any) -> tuple[Component, ...]:
    given = value if isinstance(value, list | tuple) else [value]
    components = tuple(one if isinstance(one, Component) else Component.from_dict(one) for one in given)
    names = [*BUILT_IN, *(component.name for component in components)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise OptionError(f"there is already a component called {twice[0]!r}: choose another name")
    return components


def flag_of(name: str) -> str:
    """The command-line flag of an option or a parameter."""
    return "--" + name.replace("_", "-")


def suggestion(word: str, known: list[str]) -> str:
    """The end of an error message about a name that is not among the known ones."""
    close = difflib.get_close_matches(str(word).lower(), known, n=1, cutoff=0.7)
    return f": did you mean {close[0]!r}?" if close else f": choose from {', '.join(known)}"


def _named_prior(name: str, given: PriorLike) -> PriorLike:
    if isinstance(given, str) and given.strip().lower() in ("fit", "unknown"):
        given = "free"
    try:
        return parse_prior(given)
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
