"""Draws the report's plots as SVG: ROC and precision, a backtest over time, and reliability."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from pe_spark._base.words import counted
from pe_spark._evaluation.list_metrics import NEW, REPEAT
from pe_spark._evaluation.metrics import FALSE_RATES, precision_tops
from pe_spark._evaluation.reliability import Reliability
from pe_spark._evaluation.results import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_DASHES = ("-", "--", "-.", ":")
_MOST_MARKED = 30
"""With more periods than this, their points are not marked."""


def curves(results: Results, names: list[str]) -> bytes:
    """Returns an SVG of each index's mean ROC curve and, unless nodes were sampled, precision.

    An index's position in `names` sets its colour and dashes, so that it looks the same in every
    plot of a report.
    """
    figure = Figure(figsize=(10, 4), layout="constrained")
    roc, precision = figure.subplots(1, 2)
    options = results.options
    tops = precision_tops(options.top)
    true_rates = np.mean([run.roc for run in results.runs], axis=0)
    lines = [(roc, FALSE_RATES, true_rates)]
    if options.sample_nodes:
        precision.set_visible(False)
    else:
        precisions = np.mean([run.precision_curve for run in results.runs], axis=0)
        lines.append((precision, tops, precisions))

    roc.plot([0, 1], [0, 1], color="#bbbbbb", linestyle=":", linewidth=1)
    precision.axvline(options.top, color="#bbbbbb", linestyle=":", linewidth=1)
    for position, k in enumerate(results.ranking("auc")):
        style = _style(names.index(results.indices[k]), position)
        for axes, x, y in lines:
            axes.plot(x, y[k], label=results.indices[k] if axes is roc else None, **style)

    roc.set(title="ROC", xlabel="Fraction of unlinked pairs", ylabel="Fraction of test links")
    roc.set(xlim=(-0.01, 1), ylim=(0, 1.01))
    precision.set(title="Precision at L", xlabel="L, the number of best pairs", xscale="log")
    precision.set(ylabel="Fraction that are test links", xlim=(1, tops[-1]), ylim=(0, None))
    for axes in (roc, precision):
        axes.spines[["top", "right"]].set_visible(False)
    beside_the_roc = {"loc": "center left", "bbox_to_anchor": (0.55, 0.5)}
    place_of_legend = beside_the_roc if options.sample_nodes else {"loc": "outside right center"}
    figure.legend(frameon=False, **place_of_legend)

    return _as_svg(figure)


def over_time(results: Results, names: list[str]) -> bytes:
    """Returns an SVG of each index's recall in each period of a backtest. See `curves` for `names`.

    Where repeats count, their recall and that of new links have a panel each too.
    """
    assert results.backtest is not None
    clock, labels = results.backtest.clock, results.list_labels
    metrics = [name for name in ("recall", REPEAT, NEW) if name in labels]
    figure = Figure(figsize=(10, 1.4 + 2.2 * len(metrics)), layout="constrained")
    panels = figure.subplots(len(metrics), 1, sharex=True, squeeze=False)[:, 0]
    starts: list[Any] = [period.start for period in results.backtest.periods]
    if all(dates := [*map(clock.date_of, starts)]):
        starts = dates
        panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
    marker = "o" if len(starts) <= _MOST_MARKED else None
    for axes, metric in zip(panels, metrics, strict=True):
        for position, k in enumerate(results.ranking("recall")):
            values = [
                run.metrics[metric][k] if metric in run.metrics else np.nan for run in results.runs
            ]
            label = results.indices[k] + (" (baseline)" if k >= results.asked else "")
            style = _style(names.index(results.indices[k]), position)
            axes.plot(starts, values, marker=marker, markersize=4, label=label, **style)
        axes.set(ylabel=labels[metric], ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set(xlabel="Start of the period")
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside right center")
    return _as_svg(figure)


def stated_and_observed(reliability: Reliability) -> bytes:
    """Returns an SVG of how often the ranker's best pairs are test links, by stated chance."""
    pairs, stated, observed = (own[reliability.pairs > 0] for own in reliability)
    stated, observed = stated / pairs, observed / pairs
    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="#bbbbbb", linestyle=":", linewidth=1)
    axes.plot(stated, observed, marker="o", color=_COLOURS[0], clip_on=False)
    for count, point in zip(pairs, zip(stated, observed, strict=True), strict=True):
        label = counted(int(count), "pair")
        axes.annotate(label, point, (7, -11), textcoords="offset points", fontsize="small")
    axes.set(
        xlabel="Stated chance", ylabel="Fraction that are test links", xlim=(0, 1), ylim=(0, 1)
    )
    axes.spines[["top", "right"]].set_visible(False)
    return _as_svg(figure)


def _style(number: int, position: int) -> dict[str, Any]:
    """Returns the look of the line for the index of this number. The one at position 0 is bold."""
    round_, turn = divmod(number, len(_COLOURS))
    width, layer = (2.4, 3) if position == 0 else (1.3, 2)
    dash = _DASHES[round_ % len(_DASHES)]
    return {"color": _COLOURS[turn], "linestyle": dash, "linewidth": width, "zorder": layer}


def _as_svg(figure: Figure) -> bytes:
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pe-spark"}):
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()
