"""Plots. They are drawn without pyplot, so they need no display and leave a notebook's figures alone."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from covsis.common.arrays import Floats, Ints
from covsis.common.numerics.correlation import in_units_of_errors, submatrix
from covsis.common.records.result import TERM_LIST
from covsis.formats.results.result import Result
from covsis.output.compare.comparison import Comparison
from covsis.output.report.diagnostics import variance_shares

if TYPE_CHECKING:
    from covsis.output.report.figure import Plot

PALETTE = ("#0072b2", "#56b4e9", "#d55e00", "#e69f00", "#009e73", "#cc79a7", "#f0e442")
"""Readers with colour-blindness can tell Okabe and Ito's colours apart. The terms take them in turn."""
NOISE = "sn"
"""The pure noise is the backdrop to the other terms, so it is grey and is stacked last."""
DPI = 150
SIDE, LETTER = 7.2, 0.08
"""These are the side of the correlation matrix, and the room for one letter of a name, in inches."""
MAX_PIXELS = 1000
MAX_PAIR_LABELS = 45


def term_style(name: str) -> tuple[str, str]:
    """Return the title and the colour of a term or of the total. They are the same in every plot."""
    if name == "total":
        return name, "#000000"
    colours = dict(zip((term for term in TERM_LIST if term != NOISE), itertools.cycle(PALETTE)))
    return TERM_LIST[name].title, "#d9d9d9" if name == NOISE else colours[name]


def plot_path(place: str, name: str) -> str:
    """`place` is a folder, unless it ends in `_`, `-` or a name and `.`: then it is the start of the file's name."""
    is_prefix = place.endswith(("_", "-", ".")) and Path(place).name not in ("", "..")
    return f"{place}{name}.png" if is_prefix else str(Path(place) / f"{name}.png")


def plot_correlation(path: Path, result: Result) -> None:
    correlation_figure(result).write_png(path)


def plot_terms(path: Path, result: Result) -> None:
    terms_figure(result).write_png(path)


def correlation_figure(result: Result) -> "Plot":
    """Draw the correlation matrix with its blocks named. Rows of no positive variance are grey."""
    from matplotlib import colormaps
    from matplotlib.colors import AsinhNorm

    blocks, size = result.blocks(), len(result)
    order = np.concatenate(list(blocks.values()))
    step = -(-size // MAX_PIXELS)
    # Lengths are in inches. Names that do not fit above their blocks are slanted, which needs more room.
    longest = LETTER * max(map(len, blocks))
    fits = all(LETTER * len(name) < SIDE * len(rows) / size for name, rows in blocks.items())
    left, bottom, top = 0.3 + longest, 0.65, 0.65 + (0 if fits else 0.6 * longest)
    with _figure((left + SIDE + max(1.1, 0 if fits else 0.85 * longest), bottom + SIDE + top)) as figure:
        axes = _axes_at(figure, left, bottom, SIDE, SIDE)
        picture = _pooled_correlation(result.total, order, step)
        image = axes.imshow(
            picture,
            cmap=colormaps["RdBu_r"].with_extremes(bad="0.6"),
            norm=AsinhNorm(0.1, -1, 1),
            extent=(0, len(picture) * step, len(picture) * step, 0),
            interpolation="nearest",
            interpolation_stage="data",
        )
        axes.set(xlim=(0, size), ylim=(size, 0))
        _name_blocks(axes, blocks, fits)
        _mark_pairs_of_matrix(axes, result, order)
        ticks = [-1, -0.5, -0.2, -0.1, 0, 0.1, 0.2, 0.5, 1]
        beside = _axes_at(figure, left + SIDE + 0.15, bottom + 0.15 * SIDE, 0.18, 0.7 * SIDE)
        bar = figure.colorbar(image, beside, ticks=ticks, format="%g", label="correlation coefficient")
        bar.minorticks_off()
        remarks = [f"a pixel shows the strongest of {step} x {step} elements"] if step > 1 else []
        remarks += ["rows are sorted by type"] if np.any(np.diff(order) < 0) else []
        figure.suptitle("; ".join([f"Correlation matrix of {size} rows", *remarks]), fontsize=11)
    return figure


def terms_figure(result: Result) -> "Plot":
    """Stack each term's share of the variance, with a panel for each block. Negative shares hang below zero."""
    shares, blocks = variance_shares(result.total, result.terms), result.blocks()
    with _figure((11, 0.75 + 1.55 * len(blocks))) as figure:
        panels = [_axes_at(figure, 0.75, 0.55 + 1.55 * row, 10.1, 1.17) for row in reversed(range(len(blocks)))]
        for axes, rows in zip(panels, blocks.values(), strict=True):
            above, below, edges = np.zeros(len(rows)), np.zeros(len(rows)), np.arange(len(rows) + 1)
            for term in sorted(shares, key=lambda term: term == NOISE):
                share = np.where(np.isnan(shares[term][rows]), 0, shares[term][rows])
                base = np.where(share >= 0, above, below)
                label, colour = term_style(term)
                low, high = np.repeat([base, base + share], 2, axis=1)
                axes.fill_between(np.repeat(edges, 2)[1:-1], low, high, color=colour, linewidth=0, label=label)
                above, below = above + share.clip(min=0), below + share.clip(max=0)
            axes.set(ylim=(min(0, below.min()), max(1, above.max())), yticks=(0, 0.5, 1))
        _name_panels(panels, result)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="upper center", ncols=len(TERM_LIST), frameon=False)
        _label_panels(figure, "share of the variance", result)
    return figure


def plot_comparison(path: Path, comparison: Comparison, names: tuple[str, str]) -> None:
    """Draw the ratios of the variances in each block, and the generalised eigenvalues."""
    reference, blocks = comparison.reference, comparison.reference.blocks()
    with _figure((11, 3.2 + 1.55 * len(blocks)), layout="constrained") as figure:
        upper, lower = figure.subfigures(2, height_ratios=[1.0 + 1.55 * len(blocks), 2.2])
        panels = upper.subplots(len(blocks), squeeze=False)[:, 0]
        for axes, rows in zip(panels, blocks.values(), strict=True):
            axes.axhline(1, color="0.5", linewidth=0.6)
            for term, ratio in comparison.ratios.items():
                label, colour = term_style(term)
                style = {"color": "0.6" if term == NOISE else colour, "zorder": 3 if term == "total" else 2}
                size = 4 if len(rows) < 500 else 1.5
                axes.plot(np.arange(len(rows)) + 0.5, ratio[rows], ".", markersize=size, label=label, **style)
            axes.ticklabel_format(axis="y", useOffset=False)
        _name_panels(panels, reference)
        handles = panels[0].get_legend_handles_labels()
        upper.legend(*handles, loc="outside upper center", ncols=len(TERM_LIST) + 1, frameon=False, markerscale=2)
        _label_panels(upper, "variance in A / variance in B", reference)
        _plot_eigenvalues(lower.subplots(), comparison.joint.eigenvalues)
        figure.suptitle(f"A = {names[0]}\nB = {names[1]}", fontsize=10)
    figure.write_png(path)


@contextmanager
def _figure(inches: tuple[float, float], layout: Any = None) -> Iterator[Any]:
    """A `layout` by Matplotlib takes as long as the drawing, so the plots that a run writes place their own axes."""
    import matplotlib

    from covsis.output.report.figure import STYLE, Plot

    with matplotlib.rc_context(STYLE):
        figure = Plot(inches, DPI, layout=layout)
        yield figure
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)  # Saving would otherwise draw everything twice.


def _axes_at(figure: Any, left: float, bottom: float, width: float, height: float) -> Any:
    """Add axes whose place and size are in inches."""
    return figure.add_axes(np.array([left, bottom, width, height]) / np.tile(figure.get_size_inches(), 2))


def _pooled_correlation(total: Floats, order: Ints, step: int) -> Floats:
    """Return the correlation coefficient of largest size in each step x step cell, since a mean would hide bands.

    It is made a strip at a time, so that a large matrix is never copied.
    """
    variance = np.diag(total)[order]
    sigma, starts = np.sqrt(np.where(variance > 0, variance, np.nan)), np.arange(0, len(order), step)
    if step == 1:
        return in_units_of_errors(submatrix(total, order), sigma)
    picture = np.empty((len(starts), len(starts)))
    for number, start in enumerate(starts):
        strip = total[order[start : start + step]][:, order] / sigma / sigma[start : start + step, None]
        high, low = (pool.reduceat(pool.reduce(strip), starts) for pool in (np.fmax, np.fmin))
        picture[number] = np.where(high >= -low, high, low)
    return picture


def _name_blocks(axes: Any, blocks: dict[str, Ints], fits: bool) -> None:
    lengths = np.array([len(rows) for rows in blocks.values()])
    edges, size = np.cumsum(lengths), lengths.sum()
    for edge in edges[:-1]:
        axes.axhline(edge, color="k", linewidth=0.7)
        axes.axvline(edge, color="k", linewidth=0.7)
    centres = edges - lengths / 2
    for number in range(1, len(centres)):  # Keep the names of small blocks apart.
        centres[number] = max(centres[number], centres[number - 1] + 0.022 * size)
    centres = np.minimum(centres, size * (1 - 0.022 * np.arange(len(centres))[::-1]))
    slant = {} if fits else {"rotation": 35, "ha": "left", "rotation_mode": "anchor"}
    axes.set_yticks([])
    for centre, name in zip(centres, blocks, strict=True):
        axes.text(centre, -0.008 * size, name, **{"ha": "center", "va": "bottom"} | slant)
        axes.text(-0.008 * size, centre, name, ha="right", va="center")


def _pair_runs(result: Result, rows: Ints) -> tuple[Ints, list[str]]:
    """Return the edges and the names of the runs of one pair of bins along these rows."""
    first, second, kind = result.bin1[rows], result.bin2[rows], result.type[rows]
    starts = np.flatnonzero(np.r_[True, (np.diff(first) != 0) | (np.diff(second) != 0) | (kind[1:] != kind[:-1])])
    return np.r_[starts, len(rows)], [f"{first[start]}-{second[start]}" for start in starts]


def _mark_pairs_of_matrix(axes: Any, result: Result, order: Ints) -> None:
    edges, names = _pair_runs(result, order)
    if len(names) > MAX_PAIR_LABELS or not result.type[0]:
        axes.set_xlabel("row")
        return
    upright = np.diff(edges).min() > 0.04 * len(order)
    axes.set_xticks(*_spaced(edges, names, 0.014), fontsize=7, rotation=0 if upright else 90)
    axes.set_xticks(edges, minor=True)
    axes.tick_params(axis="x", which="major", length=0)
    axes.set_xlabel("pair of bins")


def _name_panels(panels: Sequence[Any], result: Result) -> None:
    """Name each panel's block and pairs. Text is slow to draw, so panels with the same pairs share the lowest names."""
    below = None
    for axes, (name, rows) in reversed(list(zip(panels, result.blocks().items(), strict=True))):
        axes.set_title(name, loc="left", fontsize=9, pad=3, y=1)
        axes.set_xlim(0, len(rows))
        if not result.type[0]:
            continue
        edges, names = _pair_runs(result, rows)
        if len(names) <= MAX_PAIR_LABELS:
            axes.vlines(edges[1:-1], 0, 1, transform=axes.get_xaxis_transform(), color="0.35", linewidth=0.4)
        pairs = names, (edges / len(rows)).round(6).tolist()
        shown = ([], []) if pairs == below else _spaced(edges, names, 0.007 * max(map(len, names)))
        axes.tick_params(axis="x", length=0, labelsize=7)
        axes.set_xticks(*shown)
        below = pairs


def _spaced(edges: Ints, names: list[str], gap: float) -> tuple[list[float], list[str]]:
    """Return the centres and names of the runs, less those within a share `gap` of the axis from the one before."""
    shown: dict[float, str] = {}
    for centre, name in zip((edges[:-1] + edges[1:]) / 2, names, strict=True):
        if centre - max(shown, default=-np.inf) >= gap * edges[-1]:
            shown[centre] = name
    return list(shown), list(shown.values())


def _label_panels(figure: Any, quantity: str, result: Result) -> None:
    figure.supylabel(quantity, fontsize=9)
    figure.supxlabel("pair of bins, with its scales in turn" if result.type[0] else "row", fontsize=9)


def _plot_eigenvalues(axes: Any, eigenvalues: Floats | None) -> None:
    axes.set(xlabel="direction, sorted", ylabel="A / B")
    axes.set_title("generalised eigenvalues", loc="left", fontsize=9, pad=3)
    if eigenvalues is None:
        axes.text(0.5, 0.5, "none: B is not positive semi-definite", ha="center", transform=axes.transAxes)
        return
    axes.axhline(1, color="0.5", linewidth=0.6)
    axes.plot(np.arange(1, len(eigenvalues) + 1), eigenvalues, "k.", markersize=3)
    axes.ticklabel_format(axis="y", useOffset=False)
