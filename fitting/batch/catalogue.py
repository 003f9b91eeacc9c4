"""A catalogue: for each burst its name, its files and its own options."""

import glob
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tevglow.fitting.batch.columns import column_roles, typed_cell
from tevglow.fitting.batch.names import folder_names
from tevglow.fitting.batch.sheet import Row, read_rows
from tevglow.fitting.config import FitConfig, load_config
from tevglow.fitting.options import OPTION_TYPES, PRIOR_SHORTHANDS
from tevglow.fitting.priors.distributions import OptionError, parse_assignment
from tevglow.observations.errors import DataError
from tevglow.observations.options import OPTION_NAMES

Configure = Callable[[FitConfig], FitConfig]


@dataclass(frozen=True)
class Entry:
    """One burst of a catalogue."""

    name: str
    folder: str
    config: FitConfig | None
    fault: str = ""  # why it has no config


@dataclass(frozen=True)
class Catalogue:
    """The bursts to fit, and remarks on the table for the user."""

    entries: tuple[Entry, ...]
    notices: tuple[str, ...]


def read_catalogue(source: Any, configure: Configure = lambda config: config) -> Catalogue:
    """`configure` adds the options of the whole batch. A row's own cells then override them.

    A fault of the table is an error. A fault of one row only marks that entry.
    """
    is_path = isinstance(source, str | os.PathLike)
    home = Path(source).absolute().parent if is_path else Path.cwd()
    try:
        rows = read_rows(source)
        roles = column_roles(rows)
        rows = [
            row._replace(
                cells={roles[name]: cell for name, cell in row.cells.items() if roles[name] and cell}
            )
            for row in rows
        ]
        names = _names(rows)
    except DataError as error:
        raise DataError(f"{source if is_path else 'the catalogue'}: {error}") from None
    entries = []
    for row, name, folder in zip(rows, names, folder_names(names), strict=True):
        try:
            entries.append(Entry(name, folder, _config(row, home, configure)))
        except (ValueError, OSError) as error:
            entries.append(Entry(name, folder, None, f"{row.place} of the catalogue: {error}"))
    ignored = [repr(name) for name, role in roles.items() if not role]
    notices = (f"these columns are not options, and are ignored: {', '.join(ignored)}",) if ignored else ()
    return Catalogue(tuple(entries), notices)


def _names(rows: list[Row]) -> list[str]:
    places: dict[str, str] = {}
    for row in rows:
        if not (name := row.cells.get("name")):
            raise DataError(f"{row.place} has no name")
        if name in places:
            raise DataError(
                f"{places[name]} and {row.place} have the same name, {name!r}: rename one, or list the "
                "files of one burst in one cell, separated by ';'"
            )
        places[name] = row.place
    return list(places)


def _config(row: Row, home: Path, configure: Configure) -> FitConfig:
    if row.fault:
        raise DataError(row.fault)
    paths = _paths(row.cells.get("file", ""), home)
    stated = [load_config(path) for path in paths if path.endswith(".toml")]
    if len(stated) > 1:
        raise OptionError("a burst can have only one TOML file")
    base = stated[0] if stated else FitConfig()
    others = tuple((path, base.common) for path in paths if not path.endswith(".toml"))
    config = configure(replace(base, files=base.files + others))
    reading = {name: cell for name, cell in row.cells.items() if name in OPTION_NAMES}
    cells = {name: cell for name, cell in row.cells.items() if name != "t90"}
    options = config.options.updated(_fit_changes(cells, home))
    # Many catalogues list T90 for the reader's sake, so it counts only where a reverse shock may use it.
    if "t90" in row.cells and (options.auto or options.reverse_shock):
        options = options.updated(_fit_changes({"t90": row.cells["t90"]}, home))
    if "z" not in options.priors:
        raise OptionError("z is empty: give a number, a prior or 'unknown'")
    return FitConfig(tuple((path, own.updated(reading)) for path, own in config.files), options)


def _paths(cell: str, home: Path) -> list[str]:
    """A name that exists is taken whole; any other is split at semicolons, commas or blanks."""

    def expand(text: str, separators: str) -> list[str]:
        path = os.path.join(home, os.path.expanduser(text))
        if os.path.exists(path):
            return [path]
        if separators and len(parts := [part.strip() for part in text.split(separators[0]) if part.strip()]):
            found = [path for part in parts for path in expand(part, separators[1:])]
            if separators[0] != " " or any(map(os.path.exists, found)):
                return found
        return sorted(os.path.join(home, match) for match in glob.glob(text, root_dir=home)) or [path]

    if not cell:
        raise DataError("it names no file")
    return list(dict.fromkeys(expand(cell, ";|, ")))


def _fit_changes(cells: dict[str, str], home: Path) -> dict[str, Any]:
    changes: dict[str, Any] = {name: cells[name] for name in PRIOR_SHORTHANDS if name in cells}
    changes |= {
        name: typed_cell(name, cells[name], kind) for name, kind in OPTION_TYPES.items() if name in cells
    }
    # Assignments are separated by semicolons, or by commas and blanks before a new name.
    assignments = re.split(r";|[,\s]+(?=[A-Za-z][\w:]*\s*[=<>])", cells.get("prior", ""))
    changes["priors"] = dict(parse_assignment(text) for text in assignments if text.strip())
    changes["priors"] |= {name[6:]: cell for name, cell in cells.items() if name.startswith("prior:")}
    if "no_absorption" in cells:
        changes["absorption"] = not typed_cell("no_absorption", cells["no_absorption"], bool)
    if "photon_index" in cells and "photon_index_error" in cells:
        changes["photon_index"] += f"+-{cells['photon_index_error']}"
    if "distance" in cells:
        from astropy.units import Mpc

        changes["d_l"] = typed_cell("distance", cells["distance"].removesuffix("Mpc"), float) * Mpc
    if "surrogate" in cells:
        changes["surrogate"] = os.path.join(home, os.path.expanduser(cells["surrogate"]))
    return changes
