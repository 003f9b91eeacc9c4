"""A data set and options, made ready to fit: the rows, the prior and the likelihood."""

from collections import Counter
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tevglow.fitting.auto.flares import with_flares_found
from tevglow.fitting.forward.astrometry import astrometry_parameters
from tevglow.fitting.forward.attenuation import behind_gas, check_host_column
from tevglow.fitting.forward.emission import Emission
from tevglow.fitting.forward.host import host_parameters
from tevglow.fitting.forward.mixed_rows import DecodedScoring, MixedLikelihood, PositiveRows
from tevglow.fitting.forward.prediction import Predictor
from tevglow.fitting.likelihood.correlated import MISFIT_LENGTH, CorrelatedLikelihood
from tevglow.fitting.likelihood.independent import Likelihood
from tevglow.fitting.likelihood.regimes import mean_error
from tevglow.fitting.likelihood.strict import STRICT_LENGTH, STRICT_PRIOR, CloseLikelihood
from tevglow.fitting.options import FitOptions, suggestion
from tevglow.fitting.priors.coordinates import Coordinates
from tevglow.fitting.priors.deceleration import CutTransform
from tevglow.fitting.priors.distributions import Array, OptionError, Values
from tevglow.fitting.priors.joint import build_prior
from tevglow.fitting.priors.nuisance import instrument_parameters
from tevglow.fitting.rows import mark_rows, sampled_rows
from tevglow.fitting.sampling.posterior import Posterior, Scoring, Work
from tevglow.observations.dataset import STILL_ABSORBED, Dataset
from tevglow.observations.errors import DataError
from tevglow.observations.photometry.dust import GALACTIC_LAWS, HOST_LAWS, check_dust_law
from tevglow.simulator.observer.ebl import EBL_MODELS


class Problem:
    """What a fit of `table` with `options` needs.

    `table` keeps every row, with the reason for each that is not fitted; `data` holds the fitted ones.
    `predictable` marks the rows of `table` that are fitted, or that only the fit itself leaves out.
    `sampled` holds the rows that the likelihood and the sampler see. It may be `data` itself.
    `strict` makes any smooth misfit short and dear, for comparing models.
    """

    def __init__(self, table: Dataset, options: FitOptions, strict: bool = False) -> None:
        table, self.predictable = mark_rows(table, options)
        check_foreground(options)
        self.table, self.options = _with_absorption_notes(table, options), options
        self.data = self.table.select(self.table.usable)
        self.left_out = tuple(
            f"{count} row{'s' * (count > 1)}: {reason}"
            for reason, count in Counter(self.table.reason[~self.table.usable]).most_common()
        )
        if not len(self.data):
            raise DataError(
                f"no rows are left to fit ({'; '.join(self.left_out[:3]) or 'the table is empty'})"
            )
        if not self.data.is_flux.any():
            raise DataError("a fit needs some fluxes beside its photon indices or sky offsets")

        fluxes = self.data.select(self.data.is_flux)
        nuisance = [
            *instrument_parameters(fluxes, options),
            *host_parameters(fluxes, options),
            *astrometry_parameters(self.data, options),
        ]
        if strict and options.smooth_misfit and "misfit" not in options.priors:
            options = options.updated({"priors": {"misfit": STRICT_PRIOR}})
        self.prior = build_prior(options, nuisance)
        self._require_known_corrections()
        self.coordinates = Coordinates(self.prior)
        self.predictor = Predictor(self.data, options, self.prior)
        self.sampled = sampled = sampled_rows(self.data, self.table, options)
        self.sampled_predictor = (
            self.predictor if sampled is self.data else Predictor(sampled, options, self.prior)
        )
        self.errors = mean_error(sampled)
        self.likelihood: Scoring = (
            CorrelatedLikelihood(sampled, self.prior.fixed, length=STRICT_LENGTH if strict else MISFIT_LENGTH)
            if options.smooth_misfit
            else self.independent(sampled)
        )
        self.positive_rows = PositiveRows(sampled)

    def independent(self, rows: Dataset) -> Likelihood | MixedLikelihood:
        """The likelihood of `rows` without a smooth misfit."""
        of_fluxes = partial(Likelihood, robust=self.options.robust, fixed=self.prior.fixed)
        return (
            of_fluxes(rows) if rows.is_flux.all() else MixedLikelihood(rows, self.options.robust, of_fluxes)
        )

    def restated(self, options: FitOptions) -> Self:
        """The same problem, under options that differ only in which of them are stated."""
        same = copy(self)
        same.options = options
        return same

    def close_scoring(self) -> Scoring | None:
        """What the best fit maximises in place of the likelihood, if a smooth misfit is fitted."""
        if not (self.options.smooth_misfit and "misfit" in self.prior.free):
            return None
        return self._as_sampled(CloseLikelihood(self.sampled, self.prior.fixed))

    def posterior(self, emission: Emission, work: Work) -> Posterior:
        """What the sampler explores. `positive_rows.decode` gives its predictions the units of `sampled`."""

        def predictor(emission: Emission) -> Callable[[Values], Array]:
            predict = partial(self.sampled_predictor.predict, replace(emission, work=work))
            return lambda values: self.positive_rows.encode(predict(values))

        # Batches of dense data are kept small enough for the processor's cache.
        batch = int(np.clip(50_000 // len(self.sampled), 32, 1024))
        draft = predictor(replace(emission, surrogate=emission.draft)) if emission.draft else None
        scoring = self._as_sampled(self.likelihood)
        return Posterior(self.coordinates, scoring, predictor(emission), work, batch, draft)

    def _as_sampled(self, likelihood: Scoring) -> Scoring:
        return likelihood if self.sampled.is_flux.all() else DecodedScoring(likelihood, self.positive_rows)

    def _require_known_corrections(self) -> None:
        options, prior = self.options, self.prior
        check_host_column(self.data, prior.fixed, prior.free)
        applied = {
            "galactic_corrected": options.galactic_ebv,
            "host_dust_corrected": prior.fixed.get("host_av") != 0,
            "unabsorbed": options.nh_galactic or "nh_host" in prior.free or prior.fixed.get("nh_host"),
        }
        for correction in filter(applied.get, applied):
            self.data.require_known(correction)


def check_foreground(options: FitOptions) -> None:
    """Raises `OptionError` for an unknown model of the EBL or of dust, or an R_V that its law lacks."""
    for name, known in (("ebl", EBL_MODELS), ("host_dust", HOST_LAWS), ("galactic_dust", GALACTIC_LAWS)):
        if (choice := getattr(options, name)) not in (None, *known):
            raise OptionError(f"unknown {name} model {choice!r}{suggestion(choice, list(known))}")
    for place in ("galactic", "host"):
        try:
            check_dust_law(getattr(options, f"{place}_dust"), getattr(options, f"{place}_rv"))
        except DataError as error:
            raise OptionError(f"{place}_rv: {error}") from None


def _with_absorption_notes(table: Dataset, options: FitOptions) -> Dataset:
    notes = [note] if (note := options.foreground_note()) else []
    if options.nh_galactic or "nh_host" in options.priors:
        table = replace(table, notices=tuple(note for note in table.notices if STILL_ABSORBED not in note))
        as_if_absorbed = replace(table, unabsorbed=np.array(False), unabsorbed_ratio=np.ones(len(table)))
        if count := int((behind_gas(as_if_absorbed) & table.unabsorbed & table.usable).sum()):
            notes.append(f"{count} X-ray points are already unabsorbed, so N_H is not applied to them.")
    return table.with_notices(notes)


class LogLikelihood:
    """The log-likelihood of `data` as a plain function, for other samplers. It takes the options of `fit`.

    Call it with a vector in the order of `names`, an array of such rows, or a mapping by name. Values are
    linear. With `exact=True` it uses the solver; otherwise nothing validates the surrogate for you.
    """

    def __init__(
        self, data: Dataset, *, options: FitOptions | None = None, threads: int | None = None, **changes: Any
    ) -> None:
        chosen = (options or FitOptions()).updated(changes)
        if chosen.auto and "smooth_misfit" not in chosen.stated:
            raise OptionError("auto chooses a model, which only fit can do: pass options=result.options")
        self._problem = Problem(data, with_flares_found(data, chosen))
        self._emission = Emission.for_options(chosen, exact=chosen.exact, threads=threads)
        self.prior = self._problem.prior
        self.names = self.prior.names

    def __call__(self, parameters: ArrayLike | Values) -> Any:
        """The natural logarithm of the likelihood; -inf where a cut of the prior excludes the parameters."""
        if isinstance(parameters, Mapping):
            if missing := [name for name in self.names if name not in parameters]:
                raise OptionError(f"the log-likelihood also needs {', '.join(missing)}")
            parameters = np.stack(np.broadcast_arrays(*(parameters[name] for name in self.names)), axis=-1)
        rows = np.asarray(parameters, dtype=float)
        if rows.shape[-1:] != (len(self.names),):
            raise OptionError(f"the log-likelihood takes {len(self.names)} values: {', '.join(self.names)}")
        values = dict(zip(self.names, rows.reshape(-1, len(self.names)).T, strict=True))
        allowed = self.prior.allows(values)
        found = np.full(allowed.size, -np.inf)
        if allowed.any():
            values = {name: column[allowed] for name, column in values.items()}
            predicted = self._problem.sampled_predictor.predict(self._emission, values)
            found[allowed] = self._problem.likelihood.log_likelihood(predicted, values)
        return found.reshape(rows.shape[:-1])[()]

    def prior_transform(self, cube: ArrayLike) -> Array:
        """From the unit cube to the parameters, as nested samplers want it. Every point passes the cuts."""
        quantiles = np.asarray(cube, dtype=float)
        if self.prior.cuts and self.prior.correlations:
            raise OptionError("prior_transform cannot combine correlations with a bound on t_dec or gamma0")
        if self.prior.cuts:
            quantiles = self._within_cuts(quantiles)
        return np.stack(list(self.prior.from_unit_cube(quantiles).values()), axis=-1)

    @cached_property
    def _within_cuts(self) -> CutTransform:
        return CutTransform(self.prior.free_at, self.prior.fixed, self.prior.cuts)
