"""Draws the paths between two nodes as an SVG picture, in which the ids stay text."""

import io
import warnings
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from pe_spark._graph.kind import Kind

Node = tuple[str, int]
"""An id as text, and its side: 1 on the right of a two-sided graph, and otherwise 0."""
Link = tuple[Node, Node]
Stop = Node | tuple[Link, int]
"""A point on a link's route: a node, or the link's own lane in a column that it crosses."""

_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "pe-spark", "text.parse_math": False}
_END, _INNER, _LINK = "#f6c177", ("#ffffff", "#dcebe3"), "#3b6ea5"
_LONGEST_LABEL = 28
_INCHES_PER_ROW, _INCHES_PER_LETTER, _PADDING_INCHES = 0.34, 0.085, 0.1
_SWEEPS = 4
"""How many times each column is reordered to reduce crossings."""


def draw_paths(
    ends: Sequence[Any], paths: Sequence[tuple[Sequence[Any], float]], kind: Kind, title: str
) -> bytes:
    """Returns an SVG picture of the paths, which run from `ends[0]` on the left to `ends[1]`.

    Each path is given as its ids and its contribution to the score. A link's thickness grows with
    the summed absolute contributions of the paths that use it.
    """
    sides = (0, 1) if kind.two_sided else (0, 0)
    start, end = (str(ends[0]), sides[0]), (str(ends[1]), sides[1])
    along: dict[Node, list[float]] = defaultdict(list, {start: [0.0], end: [1.0]})
    worth: dict[Link, float] = defaultdict(float)
    for ids, value in paths:
        nodes = [(str(name), sides[step % 2]) for step, name in enumerate(ids)]
        for step, node in enumerate(nodes):
            along[node].append(step / (len(nodes) - 1))
        for a, b in pairwise(nodes):
            worth[(a, b) if kind.directed or a < b else (b, a)] += abs(value)
    routes, positions = _routes_and_positions(along, [*worth])

    columns, rows = positions[end][0] + 1, 2 * max(y for _, y in positions.values()) + 1
    column_inches = 1.3 + max(len(_label(name)) for name, _ in along) * _INCHES_PER_LETTER
    size = max(columns * column_inches, 0.1 * len(title)), 1 + rows * _INCHES_PER_ROW
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw the text, not ours
        figure = Figure(size)
        axes = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, columns - 0.5), frame_on=False)
        axes.set(ylim=(-rows / 2 - 0.5, rows / 2 + 2), xticks=[], yticks=[])
        axes.text((columns - 1) / 2, rows / 2 + 1, _printable(title), ha="center", size=11)
        half_widths: dict[Stop, float] = {}
        for node in along:
            fill = _END if node in (start, end) else _INNER[node[1]]
            box = {"boxstyle": "round,pad=0.35", "facecolor": fill, "edgecolor": "#555555"}
            text = axes.text(*positions[node], _label(node[0]), ha="center", va="center", size=9)
            inches = text.get_window_extent().width / figure.dpi + _PADDING_INCHES
            half_widths[node] = inches / 2 * columns / size[0]
            text.set_bbox(box)
        most = max(worth.values(), default=0) or 1
        for link, value in worth.items():
            line = FancyArrowPatch(
                path=_line(routes[link], positions, half_widths),
                arrowstyle="-|>" if kind.directed else "-",
                mutation_scale=14,
                linewidth=0.6 + 3.4 * value / most,
                color=_LINK,
            )
            axes.add_patch(line)
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return picture.getvalue()


def _routes_and_positions(
    along: dict[Node, list[float]], links: list[Link]
) -> tuple[dict[Link, list[Stop]], dict[Stop, tuple[int, float]]]:
    """Returns each link's route as a list of stops, and each stop's column and height.

    `along` gives how far along each of its paths a node lies, from 0 to 1. The mean of those, to
    the nearest sixth, decides its column. A link gets a lane of its own in each column that it
    crosses, so that it passes behind no node.
    """
    sixths = {node: round(6 * fmean(fractions)) for node, fractions in along.items()}
    used = sorted({*sixths.values()})
    xs: dict[Stop, int] = {node: used.index(sixth) for node, sixth in sixths.items()}
    routes: dict[Link, list[Stop]] = {}
    beside = defaultdict(list)
    for a, b in links:
        step = 1 if xs[a] < xs[b] else -1
        lanes = {((a, b), x): x for x in range(xs[a] + step, xs[b], step)}
        xs.update(lanes.items())
        routes[a, b] = [a, *lanes, b]
        for one, other in pairwise(routes[a, b]):
            beside[one].append(other)
            beside[other].append(one)
    # Ordering each column by its neighbours' mean height undoes most crossings.
    ys = dict.fromkeys(xs, 0.0)
    for x in [*range(len(used))] * _SWEEPS:
        column = [stop for stop in xs if xs[stop] == x]
        column.sort(key=lambda stop: -fmean(ys[other] for other in beside[stop] or [stop]))
        ys.update((stop, (len(column) - 1) / 2 - row) for row, stop in enumerate(column))
    return routes, {stop: (xs[stop], ys[stop]) for stop in xs}


def _line(
    route: list[Stop], positions: dict[Stop, tuple[int, float]], half_widths: dict[Stop, float]
) -> Path:
    """Returns the line through a route's stops: level within a column, and curved between two.

    `half_widths` is half the width of each node's box, in columns. A link between two nodes of one
    column loops out to the right.
    """
    (first, y), (last, _) = positions[route[0]], positions[route[-1]]
    leaving, arriving = (1 if first <= last else -1), (-1 if first < last else 1)
    edge = max(half_widths.values()) + 0.05
    points, codes = [(first + leaving * half_widths[route[0]], y)], [Path.MOVETO]
    for (x, y), (next_x, next_y) in pairwise(positions[stop] for stop in route):
        gap = x + leaving / 2
        points += [
            (x + leaving * edge, y),
            (gap, y),
            (gap, next_y),
            (next_x + arriving * edge, next_y),
        ]
        codes += [Path.LINETO, *[Path.CURVE4] * 3]
    points.append((last + arriving * half_widths[route[-1]], points[-1][1]))
    return Path(points, [*codes, Path.LINETO])


def _label(name: str) -> str:
    """Returns an id as it is drawn: printable, and shortened if it is long."""
    return _printable(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…")


def _printable(text: str) -> str:
    """Returns the text with unprintable characters replaced, as XML forbids control characters."""
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)
