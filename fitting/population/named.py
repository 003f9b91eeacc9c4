"""What a population tells the fit of a new burst: priors, and the model in which they hold."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from tevglow.fitting.config import read_toml
from tevglow.fitting.options import FitOptions
from tevglow.fitting.population.result import FILE_NAME, PopulationResult, load_population
from tevglow.fitting.priors.coupling import Correlation
from tevglow.fitting.priors.distributions import OptionError
from tevglow.storage.files import FileFormatError

FORMAT, FORMAT_VERSION = "tevglow prior", 1
NAMED = {path.stem: path for path in Path(__file__).parent.glob("*.toml")}


@dataclass(frozen=True)
class PopulationPrior:
    """`settings` are options of a fit, with its `priors`. `selection` says which bursts they describe."""

    settings: dict[str, Any]
    selection: str

    @classmethod
    def of(cls, population: PopulationResult) -> "PopulationPrior":
        """The priors of an inferred population, with its correlations and the effects of its fits."""
        options = population.options
        settings: dict[str, Any] = dict.fromkeys(options.effects, True)
        settings |= {"smooth_misfit": True, "find_flares": True} if options.smooth_misfit else {}
        settings["priors"] = {name: str(prior) for name, prior in population.priors().items()}
        if pairs := [Correlation(*pair, round(x.mean(), 3)) for pair, x in population.correlations.items()]:
            settings["correlations"] = list(map(str, pairs))
        corrected = f"the threshold {population.threshold}" if population.threshold else "no selection effect"
        return cls(settings, f"{len(population.bursts)} fitted bursts, corrected for {corrected}")

    def to_toml(self) -> str:
        """The text of a file for `load_prior`."""
        header = {"format": FORMAT, "format_version": FORMAT_VERSION, "selection": self.selection}
        return tomli_w.dumps(header | self.settings)


def load_prior(source: Any) -> PopulationPrior:
    """From a name such as "swift", a TOML file like that one's, or an inferred population or its path."""
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, PopulationPrior) else PopulationPrior.of(source)
    path = Path(source)
    is_inferred = any(file.is_file() for file in (path, path / FILE_NAME, path / "population" / FILE_NAME))
    if source in NAMED and not is_inferred:
        path = NAMED[str(source)]
    if not path.exists():
        raise FileNotFoundError(f"there is no population {source}: give its folder, or {' or '.join(NAMED)}")
    if path.suffix.lower() != ".toml":
        return PopulationPrior.of(load_population(path))
    plain = read_toml(path)
    if plain.pop("format", None) != FORMAT:
        raise FileFormatError(f'{path} is not the prior of a population: it lacks format = "{FORMAT}"')
    if (version := plain.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
        raise FileFormatError(f"{path} has format version {version!r}, which this release does not read")
    selection = str(plain.pop("selection", path.name))
    try:
        FitOptions.from_dict(plain)
    except OptionError as error:
        raise OptionError(f"{path}: {error}") from None
    return PopulationPrior(plain, selection)
