"""The tables and figures of docs/swift.md. They replace what lies between the page's markers."""

import re
from pathlib import Path

import numpy as np
from scipy import stats

import tevglow as tg
from tevglow.fitting.forecasting.text import duration
from tevglow.fitting.priors.joint import describe
from tevglow.plots.population import plot_distributions
from tevglow.plots.style import BLUE, RED, new_figure, plot_style, save_figure
from tevglow.storage.files import write_whole

SENSITIVITY = Path(__file__).parents[2] / "shared/data/ctao/sensitivity_north_z20.txt"
BAND, DELAYS, EXPOSURES = "0.03-10 TeV", [30, 100, 300, 1800, 7200, 28800, 86400], [60, 1800]
BURSTS = 20_000  # with fewer, counting noise hides the uncertainty of the population


def sample_text(population, fits: dict) -> str:
    used = [fits[burst.name] for burst in population.bursts]
    z, statuses = [burst.z for burst in population.bursts], [fit.status for fit in used]
    labelled = sum(fit.options.photon_index is not None for fit in used)
    labels = f"{labelled} of the fits have" if labelled else "**None of these fits has**"
    return (
        f"The figures below rest on **{len(used)} of the 88 bursts**: {len(fits)} were fitted, "
        f"and {len(used)} of those converged and validated "
        f"({statuses.count('ok')} `ok`, {statuses.count('poor_fit')} `poor_fit`).\n"
        f"Their redshifts run from {min(z):.2f} to {max(z):.2f}, with a median of {np.median(z):.2f}. "
        f"{labels} the photon index, N_H and T90."
    )


def parameter_table(population, fits: dict) -> str:
    def cell(one, digits: int = 2) -> str:
        return f"{one.median:.{digits}f} ({one.low:.{digits}f} to {one.high:.{digits}f})".replace("-", "−")

    lines = ["| Parameter | Mean | Scatter | Bursts | Median constraint |", "|---|---|---|---|---|"]
    for (name, mean), scatter in zip(population.mean.items(), population.scatter.values(), strict=True):
        known = describe(name)
        label = "log₁₀ " * known.logarithmic + known.label + f" [{known.unit}]" * bool(known.unit)
        own = [fits[burst.name].constraint[name] for burst in population.bursts if name in burst.values]
        rest = f"{len(own)} | {np.median(own):.2f}" if own else "derived | "
        lines.append(f"| {label} | {cell(mean)} | {cell(scatter)} | {rest} |")
    codes = sorted({one.code for one in population.warnings} - {"not_inferred"})
    return "\n".join(lines) + (
        f"\n\nThe correlation of E_iso with θ_j is {cell(population.correlation['e_iso', 'theta_j'])}. "
        f"The share of bursts with injection is {cell(population.share['injection'])}.\n"
        f"The Monte Carlo error is at most {max(population.noise.values()):.1f} of the quoted uncertainty. "
        f"The inference warns of: {', '.join(f'`{code}`' for code in codes) or 'nothing'}."
    )


def plot_beside_published(population, path: Path) -> None:
    figure = plot_distributions(population)
    panels = dict(zip(population.marginals, figure.axes, strict=True))
    p = population.marginals["p"].grid
    curve = stats.norm.pdf(p, 2.36, 0.59)
    panels["p"].plot(p, curve / np.trapezoid(curve, p), color=RED, label="Curran et al. 2010")
    panels["eps_b"].axvspan(-8, -3, color=RED, alpha=0.12, linewidth=0, label="Santana et al. 2014")
    panels["eps_e"].axvspan(*np.log10([0.13, 0.15]), color=RED, label="Beniamini &\nvan der Horst 2017")
    panels["p"].legend(loc="upper right")
    for name in ("eps_e", "eps_b"):
        handles, labels = panels[name].get_legend_handles_labels()
        panels[name].legend(handles[-1:], labels[-1:], loc="upper left")
    save_figure(figure, path)


def ctao(population, path: Path) -> str:
    figure = new_figure(5.6, 3.4)
    figure.set_layout_engine("constrained")
    axes = figure.add_subplot()
    lines = [f"| Delay | {' | '.join(map(duration, DELAYS))} |", "|---" * (1 + len(DELAYS)) + "|"]
    for exposure, colour in zip(EXPOSURES, (BLUE, RED), strict=True):
        asked = {"bands": BAND, "times": DELAYS, "exposure": exposure, "sensitivity": SENSITIVITY}
        drawn = tg.draw_population(population, size=BURSTS, **asked)
        print(drawn.check)
        share, error = 100 * np.array([drawn.fraction_above(column) for column in range(len(DELAYS))]).T
        axes.errorbar(
            DELAYS, share, error, color=colour, marker="o", label=f"exposure of {duration(exposure)}"
        )
        cells = [f"{one:.0f} ± {other:.0f} %" for one, other in zip(share, error, strict=True)]
        lines.append(f"| in {duration(exposure)} | {' | '.join(cells)} |")
    axes.set(
        xscale="log",
        xlabel="delay after the trigger [s]",
        ylabel="bursts that CTAO detects [%]",
        ylim=(0, None),
    )
    axes.legend()
    save_figure(figure, path)
    return "\n".join(lines)


def write_page(population, fits: dict, docs: Path) -> None:
    with plot_style():
        plot_beside_published(population, docs / "figures/swift-population.png")
        parts = {"ctao": ctao(population, docs / "figures/swift-ctao.png")}
    parts |= {"sample": sample_text(population, fits), "parameters": parameter_table(population, fits)}
    marked = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.S)
    text = (docs / "swift.md").read_text()
    write_whole(
        docs / "swift.md", marked.sub(lambda at: f"<!-- {at[1]} -->\n{parts[at[1]]}\n<!-- end -->", text)
    )
