"""The prior of a whole fit: which parameters are free, their defaults, and the bursts they describe."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tevglow.fitting.forward.burst import burst_parameters, jet_energy, make_burst
from tevglow.fitting.options import SWITCHES, FitOptions, flag_of, suggestion
from tevglow.fitting.priors.coupling import Correlation, Coupling, among
from tevglow.fitting.priors.deceleration import deceleration_time, lorentz_factor
from tevglow.fitting.priors.declared import PARAMETERS, describe
from tevglow.fitting.priors.distributions import (
    Array,
    Bounded,
    Fixed,
    LogNormal,
    LogUniform,
    Medium,
    Normal,
    OptionError,
    Prior,
    PriorChoice,
    Uniform,
    Values,
    parse_prior,
)
from tevglow.simulator.afterglow import Afterglow
from tevglow.simulator.parameters import Parameter, owned_by

_TAIL = 1e-9  # of a bell curve, which is cut off where no physical limit ends it
_T90_DEX = 0.3  # the gamma rays need not last as long as the outflow


def densest(k: Any) -> Any:
    """The top of the default prior on n0: a steep profile that is dense at 1e18 cm is opaque further in."""
    return 10.0 ** (3 - k)


@dataclass(frozen=True, kw_only=True)
class JointPrior:
    """The priors, independent but for any `correlations` and that the top of n0 may follow k.

    If `t_dec` is free or fixed, gamma0 follows from it. `cuts` bounds whichever of the two is derived.
    Likewise e_inj follows from `e_inj_ratio`. Values are linear, in cgs and radians.
    """

    free: Mapping[str, Prior]
    fixed: Mapping[str, float]
    cuts: Mapping[str, Bounded]
    n0_follows_k: bool
    jet: str
    d_l: float | None
    effects: tuple[str, ...] = ()
    declared: Mapping[str, Parameter] = field(default_factory=dict)  # those that only this fit knows
    correlations: tuple[str, ...] = ()

    @cached_property
    def _coupling(self) -> Coupling:
        return Coupling(self.correlations, self.names)

    @property
    def names(self) -> tuple[str, ...]:
        """The free parameters."""
        return tuple(self.free)

    @property
    def derived(self) -> list[str]:
        """The quantities that follow from the parameters, and are reported with them."""
        names = ["gamma0", "t_dec", *["e_inj", "e_inj_ratio"] * ("injection" in self.effects)]
        return [name for name in names if not self._sets(name)] + ["e_jet"] * (self.jet != "sphere")

    @property
    def shared(self) -> dict[str, str]:
        """The parameters that equal another one, and that one's name."""
        names = [name for effect in self.effects for name in owned_by(effect) if not self._sets(name)]
        return {name: other for name in names if (other := PARAMETERS[name].shares)}

    def describe(self, name: str) -> Parameter:
        """The declaration of any parameter of this fit, a user's own included."""
        return self.declared.get(name) or describe(name)

    def log_density(self, values: Values, names: Iterable[str] | None = None) -> Array:
        """The log density of the named free parameters (default: all) given the rest, per linear unit.

        It ignores `cuts`, which only add a constant wherever `allows` holds. Only all have `log_coupling`.
        """
        total = self.log_coupling(values) if names is None else np.zeros(())
        for name in self.free if names is None else names:
            prior = self.free[name]
            total = total + prior.log_density(values[name])
            if name == "n0" and self.n0_follows_k:
                top = densest(values["k"])
                with np.errstate(divide="ignore", invalid="ignore"):
                    total = np.where(values[name] <= top, total - np.log(prior.cdf(top)), -np.inf)
        return total

    def log_coupling(self, values: Values) -> Array:
        """What the correlations add to the log density of all the free parameters."""
        joined = self._coupling.names
        return self._coupling.log_density(self.fractions(values, joined)) if joined else np.zeros(())

    def free_at(self, k: float) -> Mapping[str, Prior]:
        """The priors of the free parameters where the density's slope is `k`."""
        if not self.n0_follows_k:
            return self.free
        return {**self.free, "n0": self.free["n0"].within(0, densest(k))}

    def from_unit_cube(self, cube: Array) -> dict[str, Any]:
        """Values of the free parameters from uniform numbers, whose last axis runs over `names`.

        It ignores `cuts`: see `CutTransform`.
        """
        fractions = dict(zip(self.free, np.moveaxis(self._coupling.correlated(cube), -1, 0), strict=True))
        if self.n0_follows_k:
            k = self.free["k"].quantile(fractions["k"])
            fractions["n0"] = fractions["n0"] * self.free["n0"].cdf(densest(k))
        return {name: prior.quantile(fractions[name]) for name, prior in self.free.items()}

    def to_unit_cube(self, values: Values) -> Array:
        """The inverse of `from_unit_cube`."""
        return self._coupling.independent(self.fractions(values))

    def fractions(self, values: Values, names: Iterable[str] | None = None) -> Array:
        """The share of each parameter's own prior below its value. The last axis runs over the `names`."""
        fractions = {
            name: self.free[name].cdf(values[name]) for name in (self.free if names is None else names)
        }
        if self.n0_follows_k and "n0" in fractions:
            fractions["n0"] = np.minimum(fractions["n0"] / self.free["n0"].cdf(densest(values["k"])), 1)
        return np.stack(list(fractions.values()), axis=-1)

    def complete(self, values: Values) -> dict[str, Any]:
        """The free, fixed and shared values, with both gamma0 and t_dec, and any e_inj and its ratio."""
        full = self._linked(values)
        if not self._sets("t_dec"):
            full["t_dec"] = deceleration_time(full)
        if "injection" in self.effects and not self._sets("e_inj_ratio"):
            full["e_inj_ratio"] = full["e_inj"] / full["e_iso"]
        return full

    def reported(self, values: Values) -> dict[str, Any]:
        """`complete`, with the rest of `derived`, which take longer to compute."""
        full = self.complete(values)
        if "e_jet" in self.derived:
            burst = self.afterglow(values)
            full["e_jet"] = jet_energy(burst) if burst.size else float(jet_energy(burst)[0])
        return full

    def allows(self, values: Values) -> NDArray[np.bool_]:
        """Whether draws, each inside the range of every prior, also pass the cuts."""
        allowed = np.ones(np.shape(values[self.names[0]]), dtype=bool)
        full = self.complete(values) if self.cuts else {}
        for name, cut in self.cuts.items():
            allowed &= (full[name] >= cut.low) & (full[name] <= cut.high)
        return allowed

    def sample(
        self, rng: np.random.Generator, size: int, uniform: Callable[[Any], Array] | None = None
    ) -> dict[str, Array]:
        """`size` draws of the free parameters. `uniform` stands in for `rng.random`, to correlate them."""
        kept = np.empty((0, len(self.free)))
        for _ in range(2000):
            cube = (uniform or rng.random)((max(size, 256), len(self.free)))
            kept = np.concatenate([kept, cube[self.allows(self.from_unit_cube(cube))]])
            if len(kept) >= size:
                return self.from_unit_cube(kept[:size])
        limits = " and ".join(f"{name} {cut}" for name, cut in self.cuts.items())
        raise OptionError(f"the priors leave almost no room for {limits}: widen t_dec or gamma0")

    def afterglow(self, values: Values) -> Afterglow:
        """The burst, or one burst a draw, that values of the free parameters describe."""
        return make_burst(self._linked(values), self.jet, self.effects, self.d_l)

    def _sets(self, name: str) -> bool:
        return name in self.free or name in self.fixed

    def _linked(self, values: Values) -> dict[str, Any]:
        full = {**self.fixed, **values}
        if self._sets("t_dec"):
            full["gamma0"] = lorentz_factor(full)
        if self._sets("e_inj_ratio") and "e_inj_ratio" in full:
            full["e_inj"] = full["e_inj_ratio"] * full["e_iso"]
        return full | {name: full[other] for name, other in self.shared.items()}

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON; `from_dict` reads them back."""
        plain = {item.name: getattr(self, item.name) for item in fields(self)}
        texts = {
            group: {name: str(prior) for name, prior in plain[group].items()} for group in ("free", "cuts")
        }
        declared = {name: asdict(one) for name, one in self.declared.items()}
        return plain | texts | {"fixed": dict(self.fixed), "declared": declared}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        """The prior that `to_dict` described, in any release."""
        parsed: dict[str, Any] = {
            group: {n: parse_prior(text) for n, text in plain[group].items()} for group in ("free", "cuts")
        }
        parsed["effects"] = tuple(plain.get("effects", ()))
        parsed["correlations"] = tuple(plain.get("correlations", ()))
        parsed["declared"] = {
            name: Parameter(**one | {ends: tuple(one[ends]) for ends in ("physical", "limits")})
            for name, one in plain.get("declared", {}).items()
        }
        return cls(**{**plain, **parsed})


def build_prior(options: FitOptions, nuisance: Iterable[Parameter] = ()) -> JointPrior:
    """The user's priors over the declared ones. `nuisance` declares the parameters that the data call for."""
    given = {name: parse_prior(prior) for name, prior in options.priors.items()}
    if "z" not in given:
        raise OptionError("the redshift is missing: give --z (z= in Python) a number, a prior or 'unknown'")
    declared = _parameters_of(options, nuisance)
    correlated = [name for text in options.correlations for name in Correlation.parse(text)[:2]]
    _require_known([*given, *(name for name in correlated if name not in PARAMETERS)], declared, options.jet)
    declared, cuts = _with_stand_ins(declared, given)

    free: dict[str, Prior] = {}
    fixed: dict[str, float] = {}
    for name, parameter in declared.items():
        choice = given.get(name, given.get(name.partition(":")[0]))
        if choice is None and parameter.shares:
            continue
        if choice is None:
            choice = parse_prior(parameter.prior) if parameter.fixed is None else Fixed(parameter.fixed)
        checked = _checked(parameter, choice)
        if isinstance(checked, Fixed):
            fixed[name] = float(checked.value)
        else:
            free[name] = checked

    n0_has_top = isinstance(given.get("n0", Bounded()), Bounded | Medium)
    if n0_has_top:
        free |= _below_densest(free, fixed)
    if not free:
        raise OptionError("every parameter is fixed, which leaves nothing to fit")
    if "z" in free and options.d_l is not None:
        raise OptionError("a fixed distance needs a fixed redshift")
    if fixed.get("z") == 0 and options.d_l is None:
        raise OptionError("z = 0 puts the burst at no distance: give a positive z, or the distance")
    return JointPrior(
        free=free,
        fixed=fixed,
        cuts=cuts,
        n0_follows_k=n0_has_top and "k" in free,
        jet=options.jet,
        d_l=options.d_l,
        effects=options.effects,
        declared={name: one for name, one in declared.items() if name.partition(":")[0] not in PARAMETERS},
        correlations=among(options.correlations, free),
    )


def _parameters_of(options: FitOptions, nuisance: Iterable[Parameter]) -> dict[str, Parameter]:
    names = burst_parameters(options.jet, options.effects)
    names += ["host_av", *["nh_host"] * ("nh_host" in options.priors)]
    declared = {name: PARAMETERS[name] for name in names}
    if options.jet == "tophat":
        declared["theta_obs"] = replace(declared["theta_obs"], fixed=0.0)
    if options.reverse_shock and options.t90:
        around_t90 = f"lognormal({options.t90}, {_T90_DEX})"
        declared["duration_reverse"] = replace(declared["duration_reverse"], prior=around_t90)
    for component in options.all_components:
        for one in component.parameters:
            if one.name in (*declared, "d_l") or PARAMETERS.get(one.name, one) is not one:
                raise OptionError(
                    f"the component {component.name!r} cannot call a parameter {one.name}: the name is taken"
                )
            declared[one.name] = one
    return declared | {one.name: one for one in nuisance}


def _require_known(given: Iterable[str], declared: Mapping[str, Parameter], jet: str) -> None:
    stand_ins = ["t_dec", *["e_inj_ratio"] * ("e_inj" in declared)]
    families = {name.partition(":")[0] for name in declared}
    for name in given:
        if name in (*declared, *families, *stand_ins, "scatter", *["offset"] * ("misfit" in declared)):
            continue
        known = PARAMETERS.get("e_inj" if name == "e_inj_ratio" else name)
        if known and known.owner in SWITCHES:
            raise OptionError(f"{name} is a parameter of an effect that is off: add {flag_of(known.owner)}")
        if known and known.owner in ("jet", "observer"):
            raise OptionError(f"the jet {jet!r} has no parameter {name}: choose another with --jet")
        if known and known.owner == "derived":
            raise OptionError(f"{name} follows from the other parameters, and takes no prior")
        raise OptionError(
            f"a prior for the unknown parameter {name!r}{suggestion(name, [*declared, *stand_ins])}"
        )


def _with_stand_ins(
    declared: dict[str, Parameter], given: Mapping[str, PriorChoice]
) -> tuple[dict[str, Parameter], dict[str, Bounded]]:
    """With t_dec for gamma0 and the ratio for e_inj, where those are what the prior is on; and the cuts."""
    swaps, cuts = {}, {}
    if isinstance(t_dec := given.get("t_dec"), Bounded):
        cuts["t_dec"] = t_dec
    elif t_dec is not None:
        gamma0 = given.get("gamma0", Bounded())
        if not isinstance(gamma0, Bounded | Uniform | LogUniform):
            raise OptionError(
                "t_dec sets gamma0, which can then only be bounded, as in gamma0=within(50,3000)"
            )
        if not math.isfinite(gamma0.high - gamma0.low):
            narrowed = _narrowed(declared["gamma0"], Bounded(gamma0.low, gamma0.high))
            gamma0 = Bounded(narrowed.low, narrowed.high)
        swaps["gamma0"], cuts["gamma0"] = "t_dec", Bounded(max(gamma0.low, 1.01), gamma0.high)

    e_inj = given.get("e_inj", Bounded())
    if "e_inj" in declared and e_inj == Bounded():
        swaps["e_inj"] = "e_inj_ratio"
    elif isinstance(e_inj, Bounded) and e_inj != Bounded():
        raise OptionError(
            "the default prior is on e_inj_ratio = e_inj / e_iso: bound that, or give e_inj a whole prior, "
            "as in e_inj=loguniform(1e51,1e54)"
        )
    elif "e_inj" in given and "e_inj_ratio" in given:
        raise OptionError("give a prior on e_inj or on e_inj_ratio, not on both")
    chosen = [PARAMETERS[swaps[name]] if name in swaps else one for name, one in declared.items()]
    return {one.name: one for one in chosen}, cuts


def _below_densest(free: Mapping[str, Prior], fixed: Mapping[str, float]) -> dict[str, Prior]:
    """The priors of n0 or k, without the densities and slopes that the default prior on n0 never reaches."""
    n0 = free["n0"]
    steepest = 3 - math.log10(n0.low)
    flattest = fixed["k"] if "k" in fixed else free["k"].low
    if flattest >= steepest:
        raise OptionError(
            f"the default prior on n0 ends at {densest(flattest):g} for k = {flattest:g}, which leaves "
            f"nothing above {n0.low:g}: give n0 a whole prior"
        )
    if "k" in fixed:
        return {"n0": n0.within(0, densest(fixed["k"]))}
    return {"k": free["k"].within(-math.inf, steepest)}


def _narrowed(parameter: Parameter, cut: Bounded) -> Prior:
    default = parse_prior(parameter.prior)
    if not isinstance(default, Prior) or cut.low >= default.high or cut.high <= default.low:
        raise OptionError(
            f"{parameter.name} {cut} lies outside its default prior, {default}: give a whole prior"
        )
    return default.within(cut.low, cut.high)


def _checked(parameter: Parameter, choice: PriorChoice) -> Prior | Fixed:
    """A choice within the physical limits. The open end of a bell curve is cut there; all else is refused."""
    name, (low, high), physical = parameter.name, parameter.limits, parameter.physical[0]
    refusal = OptionError(f"{name} = {choice} is out of range: {name} must lie between {low:g} and {high:g}")
    if isinstance(choice, Fixed):
        # A limit that stands a hair above the physical one, as for p > 2, only keeps priors from that edge.
        if not (low <= choice.value <= high or physical < choice.value < low < 1.001 * physical):
            raise refusal
        return choice
    if isinstance(choice, Bounded):
        choice = _narrowed(parameter, choice)
    open_below = choice.low == (0 if isinstance(choice, LogNormal) else -math.inf)
    touches_limit = choice.low == physical
    if (choice.low < low and not (open_below or touches_limit)) or high * 1.001 < choice.high < math.inf:
        raise refusal
    try:
        choice = choice.within(low, high)
    except OptionError:
        raise refusal from None
    if isinstance(choice, Normal | LogNormal) and math.isinf(choice.high - choice.low):
        return choice.within(*choice.quantile([_TAIL, 1 - _TAIL]).tolist())
    return choice
