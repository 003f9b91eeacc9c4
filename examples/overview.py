"""Simulate a burst from radio to TeV, fit it, and draw its light curves and spectra.

Usage: python examples/overview.py [docs/figures/overview.png]
"""

import sys

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import tevglow as tg

TRUTH = {"e_iso": 4e53, "gamma0": 250.0, "n0": 0.5, "k": 0.0, "eps_e": 0.1, "eps_b": 2e-4, "p": 2.4}
BURST = tg.Afterglow(**TRUTH, z=0.3, jet=tg.TopHat(0.12))
EBL = "saldana-lopez"
EPOCHS = {"2 min": 120.0, "1 h": 3600.0, "1 d": 86400.0, "20 d": 1.728e6}
# Where each instrument looks, the times of its observations, its fractional error and its colour.
CAMPAIGN = {
    "6 GHz": (6 * u.GHz, [86400, 3e5, 1.728e6, 6e6], 0.2, "#0072b2"),
    "600 nm": (600 * u.nm, [3600, 1.5e4, 86400, 4e5, 1.728e6], 0.15, "#009e73"),
    "1 keV": (1 * u.keV, [120, 600, 3600, 1.5e4, 86400, 4e5, 1.728e6], 0.15, "#e69f00"),
    "1 GeV": (1 * u.GeV, [40, 120, 600, 3600], 0.3, "#d55e00"),
    "0.5 TeV": (0.5 * u.TeV, [120, 600, 3600, 1.5e4], 0.25, "#a8458b"),
}
RAISED = {"1 GeV": 10, "0.5 TeV": 300}  # to part light curves that would lie on one another
INK = "#1c2430"


def hertz(place: u.Quantity) -> float:
    return place.to_value("Hz", u.spectral())


def observe(rng: np.random.Generator) -> tg.Dataset:
    tables = []
    for name, (place, t, precision, _) in CAMPAIGN.items():
        flux = tg.Solver().nu_f_nu(BURST, t, hertz(place), ebl=EBL)
        columns = {"t": t, "nu": hertz(place), "nufnu": rng.normal(flux, precision * flux)}
        tables.append(columns | {"error": precision * flux, "instrument": name})
    return tg.read_data(tables, ebl_corrected=False, unabsorbed_ratio=1)


def draw_posterior(axes: plt.Axes, x: np.ndarray, fluxes: np.ndarray, colour: str) -> np.ndarray:
    low, median, high = np.quantile(fluxes, (0.025, 0.5, 0.975), axis=0)
    axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
    axes.plot(x, median, color=colour, linewidth=1.3)
    return median


def draw_points(axes: plt.Axes, x: np.ndarray, data: tg.Dataset, factors: dict[str, int]) -> None:
    for name, (*_, colour) in CAMPAIGN.items():
        rows, factor = data.instrument == name, factors.get(name, 1)
        style = {"fmt": "o", "color": colour, "markersize": 5, "mec": "white", "mew": 0.6, "elinewidth": 1}
        axes.errorbar(x[rows], factor * data.value[rows], factor * data.error_high[rows], **style)


def draw(result: tg.FitResult) -> plt.Figure:
    model, bursts, data = result.model(exact=True), result.afterglow(result.draw(300)), result.data
    figure, (curves, spectra) = plt.subplots(1, 2, figsize=(10.5, 4.3), sharey=True, layout="constrained")

    t = np.geomspace(10, 1e7, 70)
    for name, (place, *_, colour) in CAMPAIGN.items():
        factor = RAISED.get(name, 1)
        draw_posterior(curves, t, factor * model.nu_f_nu(bursts, t, hertz(place), ebl=EBL), colour)
        curves.plot([], [], "o-", color=colour, markersize=4, label=name + f" × {factor}" * (factor > 1))
    draw_points(curves, data.t, data, RAISED)
    curves.legend(frameon=False, reverse=True)
    curves.set(
        xlim=t[[0, -1]], xlabel="Time since trigger [s]", ylabel=r"$\nu F_\nu$ [erg cm$^{-2}$ s$^{-1}$]"
    )
    curves.set_title("A simulated burst, with the median and 95 % range of its fit", loc="left")

    nu = np.geomspace(1e9, 3e27, 150)
    for name, epoch in EPOCHS.items():
        median = draw_posterior(spectra, nu, model.nu_f_nu(bursts, epoch, nu, ebl=EBL), "#4a5a70")
        spectra.text(1e19, 1.9 * np.interp(1e19, nu, median), name, ha="center")
        compton = np.median(model.nu_f_nu(bursts, epoch, nu, "ssc", EBL), axis=0)
        spectra.plot(nu, np.where(compton > 0.04 * median, compton, np.nan), ":", color="#a8458b")
    at_epochs = data.select(np.isin(data.t, list(EPOCHS.values())))
    draw_points(spectra, at_epochs.nu, at_epochs, {})
    for name, (place, *_, colour) in zip(
        ("radio", "optical", "X-ray", "GeV", "TeV"), CAMPAIGN.values(), strict=True
    ):
        spectra.text(hertz(place), 8e-7, name, color=colour, ha="center")
    spectra.set(xlim=nu[[0, -1]], ylim=(1e-18, 4e-6), xlabel="Frequency [Hz]")
    spectra.set_title("Its spectra behind the EBL; dotted: self-Compton alone", loc="left")
    for axes in (curves, spectra):
        axes.set(xscale="log", yscale="log")
        axes.tick_params(which="both", direction="in", top=True, right=True)
    return figure


def main(path: str = "overview.png") -> None:
    result = tg.fit(observe(np.random.default_rng(1)), z=BURST.z, scatter=0, ebl=EBL)
    print(result)
    with plt.rc_context({"font.size": 10, "axes.titlesize": 10, "text.color": INK}):
        draw(result).savefig(path, dpi=150)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        path
    )  # a third of the size


if __name__ == "__main__":
    main(*sys.argv[1:2])
