"""The figures of the comparison."""

import healpy as hp
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from tests.validation.mocks import comparison, design
from tests.validation.mocks.comparison import MODELS

SYMBOLS = {"xi_plus": r"$\xi_+$", "xi_minus": r"$\xi_-$", "gamma_t": r"$\gamma_t$", "w": "$w$"}
COLOURS = {"ideal": "#d55e00", "none": "#e69f00", "pairs": "#56b4e9", "exact": "#000000"}


def _panels(labels, limit, quantity):
    """One panel for each statistic and pair of bins, with its rows."""
    figure = Figure((9, 6.5), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey=True)
    figure.supxlabel(r"$\theta$ / arcmin")
    figure.supylabel(f"{quantity}, mocks over covsis")
    panels = list(zip(axes.flat, np.split(np.arange(labels.type.size), 9), strict=True))
    for panel, rows in panels:
        panel.axhspan(1 - limit, 1 + limit, color="0.9")
        panel.axhline(1, color="0.5", linewidth=0.5)
        panel.set_xscale("log")
        panel.set_xticks([20, 50, 100, 300], ["20", "50", "100", "300"])
        panel.set_xticks([], minor=True)
        panel.set_title(_name(labels, rows[0]), fontsize=10)
    return figure, panels


def _name(labels, row):
    return f"{SYMBOLS[labels.type[row]]} {labels.bin1[row]}-{labels.bin2[row]}"


def means(vectors, labels, mean):
    figure, panels = _panels(labels, comparison.MEAN_LIMIT, "mean")
    ratio, error = comparison.mean_ratio(vectors, mean)
    for panel, rows in panels:
        panel.errorbar(labels.scale[rows], ratio[rows], error[rows], fmt="ko", markersize=3)
        panel.set_ylim(0.6, 1.4)
    return figure


def deviations(vectors, models):
    best = comparison.best_of(models)
    labels = models[best]
    figure, panels = _panels(labels, comparison.DEVIATION_LIMIT, "standard deviation")
    for name in (name for name in COLOURS if name in models):
        ratio, error = comparison.deviation_ratio(vectors, models[name].total)
        for panel, rows in panels:
            bars = error[rows] if name == best else None
            panel.errorbar(labels.scale[rows], ratio[rows], bars, color=COLOURS[name], label=MODELS[name], linewidth=1)
    figure.legend(*panels[0][0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def joint(vectors, models):
    best = models[comparison.best_of(models)]
    figure = Figure((10, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    both = np.tril(comparison.correlation(best.total)) + np.triu(np.corrcoef(vectors.T), 1)
    figure.colorbar(left.imshow(both, vmin=-1, vmax=1, cmap="RdBu_r"))
    ticks = np.arange(9) * len(both) // 9
    left.set_xticks(ticks + len(both) / 18 - 0.5, [_name(best, row) for row in ticks], rotation=90)
    left.set_yticks(ticks + len(both) / 18 - 0.5, [_name(best, row) for row in ticks])
    left.set_title("correlation: covsis below, mocks above", fontsize=10)
    edges = np.linspace(0.4, 2.4, 33) * len(both)
    for name in ("ideal", comparison.best_of(models)):
        chi2 = comparison.chi_squared(vectors, models[name].total)
        right.stairs(np.histogram(chi2, edges)[0], edges, color=COLOURS[name], label=MODELS[name])
    x = np.linspace(edges[0], edges[-1], 200)
    expected = stats.chi2(len(both)).pdf(x) * len(vectors) * (edges[1] - edges[0])
    right.plot(x, expected, color="#0072b2", label=rf"$\chi^2_{{{len(both)}}}$")
    right.set(xlabel=r"$\chi^2$", ylabel="realisations")
    right.legend(frameon=False)
    return figure


def footprint(depth):
    figure = Figure((9, 3), layout="constrained")
    panel = figure.subplots()
    lon, lat = np.meshgrid(np.linspace(*design.LONGITUDES, 900), np.linspace(*design.LATITUDES, 300))
    values = np.ma.masked_equal(depth[hp.ang2pix(design.NSIDE, lon, lat, lonlat=True)], 0)
    image = panel.imshow(values, origin="lower", extent=(*design.LONGITUDES, *design.LATITUDES), aspect=1.2)
    figure.colorbar(image, label="relative density")
    panel.set(xlabel="right ascension / deg", ylabel="declination / deg")
    return figure


def draw(folder, vectors, models, mean, depth):
    figures = {
        "mean": means(vectors, models[comparison.best_of(models)], mean),
        "deviation": deviations(vectors, models),
        "joint": joint(vectors, models),
        "footprint": footprint(depth),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"mocks-{name}.png", dpi=100)
