"""Draws the report's ROC and precision plots, as SVG."""

import io

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pe_spark._core.evaluation.metrics import FALSE_RATES, precision_tops
from pe_spark._core.evaluation.results import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_DASHES = ("-", "--", "-.", ":")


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
        round_, turn = divmod(names.index(results.indices[k]), len(_COLOURS))
        colour, dash = _COLOURS[turn], _DASHES[round_ % len(_DASHES)]
        width, layer = (2.4, 3) if position == 0 else (1.3, 2)
        for axes, x, y in lines:
            label = results.indices[k] if axes is roc else None
            axes.plot(
                x, y[k], color=colour, linestyle=dash, linewidth=width, zorder=layer, label=label
            )

    roc.set(title="ROC", xlabel="Fraction of unlinked pairs", ylabel="Fraction of test links")
    roc.set(xlim=(-0.01, 1), ylim=(0, 1.01))
    precision.set(title="Precision at L", xlabel="L, the number of best pairs", xscale="log")
    precision.set(ylabel="Fraction that are test links", xlim=(1, tops[-1]), ylim=(0, None))
    for axes in (roc, precision):
        axes.spines[["top", "right"]].set_visible(False)
    beside_the_roc = {"loc": "center left", "bbox_to_anchor": (0.55, 0.5)}
    place_of_legend = beside_the_roc if options.sample_nodes else {"loc": "outside right center"}
    figure.legend(frameon=False, **place_of_legend)

    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "pe-spark"}):
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()
