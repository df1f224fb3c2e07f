"""Renders report.html, a single page with its plots embedded."""

import base64
from collections import Counter
from importlib import resources

import jinja2

from pe_spark._evaluation.plots import curves, over_time, stated_and_observed
from pe_spark._evaluation.results import Results
from pe_spark._version import __version__


def render_report(networks: list[Results]) -> str:
    """Returns the HTML of the report on one or more networks."""
    source = resources.files(__package__).joinpath("report.html.j2").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    winners = Counter(name for results in networks for name in results.leaders("recall"))
    [(winner, wins)] = winners.most_common(1)
    names = [*dict.fromkeys(name for results in networks for name in results.indices)]
    return template.render(
        networks=networks,
        plots=[base64.b64encode(_plot(results, names)).decode() for results in networks],
        reliability_plots=[
            base64.b64encode(stated_and_observed(own.reliability)).decode()
            if own.reliability
            else ""
            for own in networks
        ],
        options=networks[0].options,
        winner=winner,
        wins=wins,
        version=__version__,
    )


def _plot(results: Results, names: list[str]) -> bytes:
    """Returns the SVG of a backtest or of the pairs' curves, or nothing if there is neither."""
    if results.backtest:
        return over_time(results, names)
    return curves(results, names) if results.pair_labels else b""
