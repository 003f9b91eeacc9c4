"""A jet's slow wings hold a third of its rings and seldom any of its light, so they are computed on demand.

The fast rings come first. The outermost of them tells, at every time and frequency, what the wings could add.
"""

import numpy as np
from numpy.typing import NDArray

from tevglow.simulator.dynamics.shells import Zoned
from tevglow.simulator.numerics.compiled import Floats

_SLOW = 0.5  # Gamma0 - 1. Slower rings are hardly beamed, so one of them cannot hide the others' light.
_NEGLIGIBLE = 5e-4  # of the flux


def in_slow_wing(zoned: Zoned) -> NDArray[np.bool_]:
    """Only in jets whose energy falls with their speed, all the way out from a fast axis."""
    slow = (zoned.shells["gamma0"] < 1 + _SLOW) & (zoned.geometry["weight"] > 0)
    if not slow.any():
        return slow
    on_axis = np.diff(zoned.owner, prepend=-1) > 0
    irregular = (zoned.energy != zoned.speed) | np.where(on_axis, slow, np.diff(zoned.speed, prepend=0) > 0)
    return slow & ~np.isin(zoned.owner, zoned.owner[irregular])


def is_outermost(zoned: Zoned) -> NDArray[np.bool_]:
    """The last zone of each burst."""
    return np.diff(zoned.owner, append=-1) != 0


def wings_that_matter(fast: Zoned, wings: Zoned, edge: Floats, total: Floats, resolution: float) -> Zoned:
    """`edge` and `total` are (bursts of `fast`, points): the flux of its outermost ring, and of all of it."""
    last = fast.take(is_outermost(fast))
    burst = np.searchsorted(last.owner, wings.owner)
    # The wings shine less for their energy than that ring does, or once all have slowed, as much.
    energy = np.bincount(burst, wings.energy * wings.geometry["weight"], last.owner.size)
    gain = np.maximum(energy / (last.energy * last.geometry["weight"]), 1)
    matter = (gain[:, None] * edge > _NEGLIGIBLE / resolution**2 * total).any(axis=1)
    return wings.take(matter[burst])
