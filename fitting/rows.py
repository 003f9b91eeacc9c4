"""Which rows of a table a fit uses: as measurements, as upper bounds, or not at all."""

import numpy as np

from tevglow.fitting.forward.photon_index import with_photon_index
from tevglow.fitting.likelihood.binning import bin_light_curves
from tevglow.fitting.likelihood.intervals import SET_ASIDE, TimeInterval, reasons_set_aside, rows_set_aside
from tevglow.fitting.options import FitOptions
from tevglow.fitting.priors.distributions import Fixed, OptionError
from tevglow.observations.dataset import Dataset, Flags
from tevglow.observations.errors import DataError
from tevglow.observations.selection import in_band


def mark_rows(table: Dataset, options: FitOptions) -> tuple[Dataset, Flags]:
    """`table` with a reason for each row that is not fitted, and a mask of those that can be predicted."""
    if not isinstance(table, Dataset):
        raise DataError(f"a fit needs the table that read_data returns, not a {type(table).__name__}")
    table = with_photon_index(table, None)
    if isinstance(redshift := options.priors.get("z"), Fixed):
        table = table.without_lyman_forest(redshift.value)
    table = _without_unusable(table)
    readable = table.usable
    if options.set_aside or options.keep:
        _require_bands(table, options)
        reasons = reasons_set_aside(table, options.set_aside, options.keep)
        for reason in set(reasons) - {""}:
            table = table.leave_out(reasons == reason, f"{SET_ASIDE}: {reason}")
    table = with_photon_index(table, options.photon_index)
    return table, np.r_[readable, np.ones(len(table) - readable.size, bool)]


def fitted_rows(table: Dataset, options: FitOptions) -> Dataset:
    """The rows that a fit with `options` takes as measurements."""
    marked = mark_rows(table, options)[0]
    return marked.select(marked.usable)


def sampled_rows(data: Dataset, table: Dataset, options: FitOptions) -> Dataset:
    """What the likelihood sees: `data`, averaged under a smooth misfit, then the bounds from `table`."""
    sampled = bin_light_curves(data).data if options.smooth_misfit else data
    aside = rows_set_aside(table)
    if not aside.is_flux.any():
        return sampled
    aside = aside.select(aside.is_flux)
    return Dataset.concatenate([sampled, bin_light_curves(aside, np.ones(len(aside), bool)).data])


def _require_bands(table: Dataset, options: FitOptions) -> None:
    for interval in map(TimeInterval.parse, (*options.set_aside, *options.keep)):
        if not interval.is_regime and not in_band(table, interval.band).any():
            bands = ", ".join(sorted(set(table.band))[:30])
            raise OptionError(f"the interval {interval} names no band of the data: xray, optical, {bands}")


def _without_unusable(table: Dataset) -> Dataset:
    """The readers mark such rows themselves; a table built from arrays may still hold them."""
    with np.errstate(invalid="ignore"):
        errors = np.minimum(table.error_low, table.error_high)
        table = table.leave_out(
            ~((table.t > 0) & (table.t_stop >= table.t_start)), "no time after the trigger"
        )
        table = table.leave_out(~(table.nu_min > 0), "no frequency")
        table = table.leave_out(~np.isfinite(table.value), "no flux")
        return table.leave_out(
            ~((errors > 0) & np.isfinite(table.error_low + table.error_high)), "no positive error"
        )
