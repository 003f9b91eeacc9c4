"""Which option each column of a catalogue sets, and which columns are the user's own."""

import difflib
import re
from typing import Any

from tevglow.fitting.batch.sheet import Row
from tevglow.fitting.options import OPTION_TYPES, PRIOR_SHORTHANDS, FitOptions
from tevglow.fitting.priors.distributions import OptionError
from tevglow.observations.errors import DataError
from tevglow.observations.options import FALSE_WORDS, OPTION_NAMES, TRUE_WORDS

_ALIASES = {"files": "file", "names": "name", "redshift": "z", "priors": "prior"}
_ALIASES |= {"photon_index_err": "photon_index_error"}
_COLUMNS = [
    "name",
    "file",
    "prior",
    "distance",
    "no_absorption",
    "photon_index_error",
    *PRIOR_SHORTHANDS,
    *OPTION_TYPES,
    *OPTION_NAMES,
]

# The first release refused columns that look like these, and ignored all others. The lists must never grow,
# or a catalogue that once ran would be refused.
_FIRST_OPTIONS = """name file prior distance no_absorption z scatter host_av d_l jet electrons absorption
    robust ebl galactic_ebv host_dust host_flux calibrate scatter_per_instrument seed exact surrogate min_ess
    n_exact max_evaluations columns time_unit flux_unit frequency_unit frequency filter epoch t0 mag_system
    instrument limit_sigma missing_error ebl_corrected galactic_corrected host_dust_corrected host_subtracted
    unabsorbed_ratio counts_to_flux skip_bad_rows keep_flagged encoding decimal t_min t_max only_bands
    skip_bands only_instruments skip_instruments""".split()  # noqa: SIM905
_FIRST_PARAMETERS = """e_iso gamma0 n0 k eps_e eps_b p xi_e theta_j theta_c slope theta_w theta_obs t_dec
    calibration""".split()  # noqa: SIM905


def column_roles(rows: list[Row]) -> dict[str, str]:
    """The option that each column sets, or "" for a column of the user's own."""
    if not rows:
        raise DataError("it lists no bursts")
    headings = dict.fromkeys(name for row in rows for name in row.cells)
    roles = {name: _role(name, [row.cells[name] for row in rows if row.cells.get(name)]) for name in headings}
    found = [role for role in roles.values() if role]
    for needed in ("name", "file"):
        if needed not in found:
            raise DataError(f"it has no column {needed}: it needs name, file and z")
    if twice := [role for role in found if found.count(role) > 1]:
        raise DataError(f"two of its columns mean {twice[0]}")
    has_configs = any(".toml" in cell for row in rows for cell in row.cells.values())
    if "z" not in found and not has_configs:
        raise DataError("it has no column z: add one, and write 'unknown' where there is no redshift")
    return roles


def typed_cell(name: str, cell: str, kind: Any) -> Any:
    if kind is bool:
        if cell.lower() not in TRUE_WORDS | FALSE_WORDS:
            raise OptionError(f"{name} must be true or false, not {cell!r}")
        return cell.lower() in TRUE_WORDS
    if kind in (int, float, float | None):
        try:
            return int(cell) if cell.isdecimal() else float(cell)
        except ValueError:
            raise OptionError(f"{name} must be a number, not {cell!r}") from None
    if kind == tuple[str, ...]:
        return [word.strip() for word in re.split("[;,]", cell) if word.strip()]
    return cell.lower()


def _role(heading: str, cells: list[str]) -> str:
    if prior := re.fullmatch(r"(?i)\s*prior[:._ ]\s*(\w+)(:.+)?", heading):
        return f"prior:{prior[1].lower()}{prior[2] or ''}"
    key = re.sub(r"[-\s]+", "_", heading.strip(" -").lower())
    key = _ALIASES.get(key, key)
    if key in _COLUMNS:
        # A column `supernova` that lists their names is the user's own.
        is_own = key not in _FIRST_OPTIONS and cells and not any(_can_set(key, cell) for cell in cells)
        return "" if is_own else key
    if key in _FIRST_PARAMETERS:
        raise DataError(
            f"column {heading!r} is ambiguous: call it prior:{key} to set that prior, or rename it"
        )
    if close := difflib.get_close_matches(key, _FIRST_OPTIONS, n=1, cutoff=0.85):
        raise DataError(f"column {heading!r} is not an option: did you mean {close[0]!r}? If not, rename it")
    return ""


def _can_set(option: str, cell: str) -> bool:
    try:
        value = typed_cell(option, cell, OPTION_TYPES.get(option))
        if option in ("keep", "set_aside", "position"):
            FitOptions().updated({option: value})
    except ValueError:
        return False
    return True
