"""Prompt X-rays that are too slow for their shape to betray them, and show only beside a fitted afterglow."""

import numpy as np

from tevglow.fitting.auto.flares import EARLY, PROMPT_TAIL
from tevglow.fitting.likelihood.binning import BIN_WIDTH
from tevglow.fitting.likelihood.intervals import TimeInterval
from tevglow.fitting.likelihood.regimes import is_detection, regime_of
from tevglow.fitting.priors.distributions import Array
from tevglow.observations.dataset import Dataset

_FIRST_FACTOR, _LATER_FACTOR = 2.0, 1.5  # over the model: for the first row, and for those that follow it


def prompt_excess(binned: Dataset, predicted: Array) -> TimeInterval | None:
    """The first X-ray rows, if they outshine the model and the curve then comes down to it in time."""
    rows = np.flatnonzero(is_detection(binned) & (regime_of(binned) == "xray"))
    rows = rows[np.argsort(binned.t[rows])]
    t, ratio = binned.t[rows], binned.value[rows] / np.maximum(predicted[rows], 1e-300)
    count = int(np.argmin(ratio > _LATER_FACTOR)) if rows.size else 0
    if count == 0 or ratio[0] < _FIRST_FACTOR or t[count - 1] > EARLY:
        return None
    end = min(t[count - 1] * np.exp(BIN_WIDTH), np.sqrt(t[count - 1] * t[count]))
    return TimeInterval.around("xray", t[0] * np.exp(-BIN_WIDTH), end, PROMPT_TAIL)
