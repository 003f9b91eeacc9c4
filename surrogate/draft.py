"""A coarse copy of a surrogate, mostly good to a few per cent. It leads a fit's search and nothing else."""

from dataclasses import replace
from functools import lru_cache

from tevglow.surrogate.model import Surrogate
from tevglow.surrogate.modelfile import ModelFile


class Draft(Surrogate):
    """Half the rings, SEDs and steps, and one pass for the radiative losses."""

    resolution = 0.5
    _zones_a_task = 2 * Surrogate._zones_a_task

    def _file_for(self, *, effects: bool) -> ModelFile:
        return _sparser(super()._file_for(effects=effects))


@lru_cache(maxsize=8)
def _sparser(file: ModelFile) -> ModelFile:
    """Its outermost SEDs may lie beyond the network's training. They only centre the cubics."""
    layout = file.layout._replace(age_step=file.layout.age_step / Draft.resolution)
    return replace(file, layout=layout, input_range=None)
