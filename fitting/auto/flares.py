"""Finds prompt tails and flares by the shape of a light curve alone: they are too fast for a blast wave."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tevglow.fitting.auto.segments import Segments, fit_segments
from tevglow.fitting.likelihood.intervals import TimeInterval
from tevglow.fitting.likelihood.regimes import is_detection, regime_of
from tevglow.fitting.options import FitOptions
from tevglow.fitting.rows import fitted_rows
from tevglow.observations.dataset import Dataset

FLARE, PROMPT_TAIL = "flare", "prompt tail"


class _Rules(NamedTuple):
    steep: float  # a decay index that a blast wave does not reach before its jet break
    early_factor: float  # the least ratio of a flare's peak to the curve beneath
    late_factor: float
    least_cells: int  # inside a flare


# Optical curves join many telescopes, and a reverse shock may fade as t^-2.
_RULES = {"xray": _Rules(2.0, 1.3, 2.5, 2), "optical": _Rules(2.6, 1.8, 2.5, 3)}
_FEWEST_POINTS = 6
# In s. Before it the engine is often active. After it flares are rare, and sparse curves have false peaks.
EARLY = 2e3
_WIDEST_FLARE = 1.0  # its area over its height, in ln t and F
_LEAST_SIGMA, _RISE_SIGMA = 4.0, 2.0
_FAST = 0.8  # of the steep index: the least at which a flare fades
_STEEPEST_BASE = 0.3  # the slope beneath a flare; on a rising curve a peak is the afterglow's own
_LATEST_TAIL_END = 2e4  # s
_USUAL_DECAY, _TAIL_SIGMA = 1.2, 3.0  # an afterglow's index, and by how many errors a tail exceeds it
_TAIL_DROP = 2.0  # the least factor by which a tail falls
_FLATTENING = 0.8  # of the decay index, after a tail
# Light from high latitudes fades as t^-(2 + beta). A far steeper decay dates from a later pulse: a flare.
_STEEPEST_TAIL = 5.0
_LONGEST_FADE = 0.4  # in ln t
_UNDER_WAY = 0.1  # in ln t: a flare that begins so soon after the first point had begun before it


def looks_for_flares(options: FitOptions) -> bool:
    """Under `auto` a fit does, unless it is told not to."""
    return options.find_flares or (options.auto and "find_flares" not in options.stated)


def with_flares_found(table: Dataset, options: FitOptions) -> FitOptions:
    """If `options` ask for it, with the prompt tails and flares of `table` written into `set_aside`."""
    if not looks_for_flares(options):
        return options
    found = find_flares(fitted_rows(table, options.updated({"set_aside": (), "photon_index": None})))
    intervals = dict.fromkeys([*options.set_aside, *map(str, found)])
    return options.updated({"find_flares": False, "set_aside": list(intervals)})


def find_flares(data: Dataset) -> list[TimeInterval]:
    """The flares and prompt tails of the X-ray and optical light curves, in order of band and time."""
    found = []
    for regime, rules in _RULES.items():
        rows = (regime_of(data) == regime) & is_detection(data)
        if rows.sum() < _FEWEST_POINTS:
            continue
        curve, start = fit_segments(data.select(rows)), math.log(data.t[rows].min())
        flares = list(_flares(curve, rules))
        spans = [(_onset(curve, first), _faded(curve, last), FLARE) for first, last in flares]
        spans = [(start if a - start < _UNDER_WAY else a, b, why) for a, b, why in spans]
        if tail := _prompt_tail(curve, rules, flares):
            first, last = tail
            index = (curve.y[first] - curve.y[last]) / (curve.x[last] - curve.x[first])
            spans.append((start, _faded(curve, last), FLARE if index > _STEEPEST_TAIL else PROMPT_TAIL))
        spans = _sparing_one(_merged(spans), np.unique(np.log(data.t[rows])))
        found += [TimeInterval.around(regime, math.exp(a), math.exp(b), why) for a, b, why in spans]
    return found


def _merged(spans: list[tuple[float, float, str]]) -> list[tuple[float, float, str]]:
    """In order of time. Overlapping spans with the same reason become one."""
    merged: list[tuple[float, float, str]] = []
    for start, stop, reason in sorted(spans):
        if merged and merged[-1][2] == reason and start <= merged[-1][1]:
            start, stop = merged[-1][0], max(stop, merged.pop()[1])
        merged.append((start, stop, reason))
    return merged


def _sparing_one(spans: list[tuple[float, float, str]], x: np.ndarray) -> list[tuple[float, float, str]]:
    """Spans that would take every ln t in `x` leave the last, which lies nearest to the afterglow."""
    if not all(any(start <= one <= stop for start, stop, _ in spans) for one in x):
        return spans
    end = float(x[-2:].mean())
    return [(start, min(stop, end), reason) for start, stop, reason in spans if start < end]


def _slope_after(curve: Segments, corner: int) -> float:
    """The mean slope for a while after a corner that is not the last."""
    later = min(curve.x[corner] + 1.5, curve.x[-1])
    return float((np.interp(later, curve.x, curve.y) - curve.y[corner]) / (later - curve.x[corner]))


def _onset(curve: Segments, corner: int) -> float:
    """ln t half way from the corner at which a flare begins to the next point."""
    return (curve.x[corner] + curve.cells[curve.cells > curve.x[corner]][0]) / 2


def _faded(curve: Segments, corner: int) -> float:
    """ln t at which a fast decay has faded. Where the curve flattens it still gives half the light."""
    slopes = curve.slopes
    flattening = slopes[corner] - slopes[corner - 1] if corner < slopes.size else 0.0
    return curve.x[corner] + math.log(3) / max(flattening, math.log(3) / _LONGEST_FADE)


def _flares(curve: Segments, rules: _Rules) -> Iterator[tuple[int, int]]:
    """The first and last corner of each peak that stands out significantly, is narrow and fades fast."""
    x, y, slopes = curve.x, curve.y, curve.slopes
    unit, done = np.eye(x.size), 0
    for peak in range(1, x.size - 1):
        if peak <= done or slopes[peak] >= min(slopes[peak - 1], 0):
            continue
        first = peak - 1
        while first > done and slopes[first - 1] > max(0.0, min(1.0, slopes[first] / 2)):
            first -= 1
        # The decline ends where it flattens, unless it is still too steep for an afterglow.
        last = peak + 1
        while last < slopes.size and slopes[last] < max(slopes[last - 1], -rules.steep):
            last += 1
        while last > peak + 1 and not _is_narrow(curve, first, last):
            last -= 1
        share, early = (x[peak] - x[first]) / (x[last] - x[first]), x[peak] < math.log(EARLY)
        height = unit[peak] - (1 - share) * unit[first] - share * unit[last]
        rises = curve.significance(unit[peak] - unit[first]) > _RISE_SIGMA
        # On a steep decay a flare shows as a shoulder. A jet break does too, but never flattens again.
        fades = last < slopes.size
        shoulder = (
            early
            and fades
            and x[peak] - x[first] < _WIDEST_FLARE
            and slopes[peak:last].min() < -2 * _FAST * rules.steep
            and curve.steeper(peak, last, rules.steep) > _LEAST_SIGMA
            and _slope_after(curve, last) > slopes[peak:last].min() + _FLATTENING
        )
        if (
            (rises or shoulder)
            and height @ y > math.log(rules.early_factor if early else rules.late_factor)
            and curve.significance(height) > _LEAST_SIGMA
            and slopes[peak:last].min() < -_FAST * rules.steep
            and (early or (fades and y[last] - y[first] < _STEEPEST_BASE * (x[last] - x[first])))
            and _is_narrow(curve, first, last)
            and np.count_nonzero((curve.cells > x[first]) & (curve.cells < x[last])) >= rules.least_cells
        ):
            done = last
            yield first, last


def _is_narrow(curve: Segments, first: int, last: int) -> bool:
    """Whether the light above the chord comes within a short span of ln t."""
    x = np.linspace(curve.x[first], curve.x[last], 200)
    lift = np.interp(x, curve.x, curve.y) - np.linspace(curve.y[first], curve.y[last], x.size)
    excess = np.maximum(np.expm1(lift), 0)
    return bool(excess.mean() * np.ptp(x) <= _WIDEST_FLARE * excess.max())


def _prompt_tail(curve: Segments, rules: _Rules, flares: list[tuple[int, int]]) -> tuple[int, int] | None:
    """The first and last corner of the last early, steep decay that a flatter curve follows."""
    x, y, slopes = curve.x, curve.y, curve.slopes
    steep, unit, found = slopes < -rules.steep, np.eye(x.size), None
    for start in np.flatnonzero(steep & ~np.append(False, steep[:-1])).tolist():
        last = start + int(np.argmin(np.append(steep[start:], False)))
        if x[start] > math.log(EARLY) or x[last] > math.log(_LATEST_TAIL_END) or last == slopes.size:
            break
        # A flare's decline is a tail only if it ends far below where the flare began.
        first = next((a for a, b in flares if a <= start < b), start)
        drop, span = unit[first] - unit[last], x[last] - x[first]
        least = math.log(_TAIL_DROP) + (_FAST * rules.steep * span if first < start else 0)
        flattening = _slope_after(curve, last) + drop @ y / span
        certain = curve.steeper(first, last, _USUAL_DECAY) > _TAIL_SIGMA
        if drop @ y > least and certain and flattening > _FLATTENING:
            found = first, last
    return found
