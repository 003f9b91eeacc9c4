"""A stricter smooth misfit, for the choice of a model and for its best fit.

Honest intervals need a misfit that may be long and large, but that one would also soak up a plateau.
"""

from collections.abc import Mapping

from tevglow.fitting.likelihood.correlated import CorrelatedLikelihood
from tevglow.fitting.priors.distributions import Array
from tevglow.fitting.priors.joint import Values
from tevglow.observations.dataset import Dataset

# In ln t. A plateau or a break lasts several, so it is dear to call one a misfit.
STRICT_LENGTH = 0.5
STRICT_PRIOR = "lognormal(0.04, 0.25, 0.005, 0.5)"
_SMALL_MISFIT = 0.05


class CloseLikelihood(CorrelatedLikelihood):
    """Its misfit is short and small, whatever the parameters say, so its peak runs through the data."""

    def __init__(self, data: Dataset, fixed: Mapping[str, float]) -> None:
        super().__init__(data, fixed, length=STRICT_LENGTH)

    def _filter(
        self, predicted: Array, values: Values, last: Array | None = None
    ) -> tuple[Array, Array, Array]:
        return super()._filter(predicted, {**values, "misfit": _SMALL_MISFIT}, last)
