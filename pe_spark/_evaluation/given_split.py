"""Builds the split whose test links come from `--test`, and may have nodes new to the graph."""

from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Ints
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.splits import Split
from pe_spark._graph.building import build_links
from pe_spark._graph.components import without_lone_nodes
from pe_spark._graph.ids import UNKNOWN, Ids, numbers_in
from pe_spark._graph.links import Links, unpacked
from pe_spark._graph.newcomers import union_of
from pe_spark._tasks.blocks import Block, concatenated
from pe_spark._tasks.held import Held, RowSource
from pe_spark._tasks.sorting import firsts, sort_in_tasks, sorted_by_keys

log = logger(__name__)


def check_given(given: int, inside: int, new: int, options: EvaluateOptions) -> None:
    """Raises InputError if no test link is left, and logs any that are left out.

    Of `given` distinct test links, `inside` touch no dropped component, and `new` of those are not
    in the training graph.
    """
    is_from_file, include_linked = options.test is not None, options.request.include_linked
    if not given:
        source = "--test lists" if is_from_file else "it has"
        raise InputError(f"The test set is empty: {source} no link between two nodes.")
    if not inside:
        raise InputError(f"All {given:,} test links are outside the --largest-component.")
    if inside < given:
        log.info(
            f"{given - inside:,} of {given:,} test links touch a component that "
            "--largest-component dropped, and are left out."
        )
    if not new and not include_linked:
        remedy = "a longer --period" if options.backtest else "a training graph without them"
        raise InputError(
            f"All {inside:,} test links are in the training graph. Give {remedy}, or "
            "--include-linked to count repeats."
        )
    if new < inside and is_from_file:
        fate = "count for the lists alone" if include_linked else "are left out"
        log.info(f"{inside - new:,} of {inside:,} test links are in the training graph and {fate}.")


def given_split(
    train: Held[Links], listed: RowSource, whole_graph: Held[Links] | None, options: EvaluateOptions
) -> Held[Split]:
    """Returns the split whose test links are the listed ones, numbered over the ids of both.

    `whole_graph` is given if `train` is only its largest component. Raises and logs as
    `check_given` does.
    """
    kind, trained = train.ask(lambda held: (held.kind, len(held.keys)))
    test = build_links(listed, kind.unweighted())
    given = inside = test.ask(lambda held: len(held.keys))
    if given and whole_graph is not None:
        test = test.derive(_inside, train, whole_graph)
        inside = test.ask(lambda held: len(held.keys))
    if not inside:
        check_given(given, 0, 0, options)

    def with_all_ids(training: Links, tested: Links) -> _Both:
        ids, links = union_of(training.ids, tested.ids), (training, tested)
        return _Both(ids, links, [numbers_in(ids, own.ids) for own in links])

    def rows_in(held: _Both, piece: slice) -> Block:
        rows = np.arange(*piece.indices(trained + inside))
        is_listed = rows >= trained
        return concatenated(
            [
                _renumbered(held, 0, rows[~is_listed]),
                _renumbered(held, 1, rows[is_listed] - trained),
            ]
        )

    def merge(_: _Both, block: Block) -> Block:
        # A listed link that the training graph has too stays a training link.
        block = sorted_by_keys(block, ties="is_test")
        is_first = firsts(block["keys"])
        block["is_repeat"] = np.append(~is_first[1:], False)[: len(is_first)]
        return {name: values[is_first] for name, values in block.items()}

    def split_of(both: _Both, block: Block) -> Split:
        links = both.links[0].with_columns(both.ids, block)
        return Split(links, block["is_test"], block["is_repeat"])

    both = train.derive(with_all_ids, test)
    split = both.derive(split_of, sort_in_tasks(both, trained + inside, rows_in, merge))
    new = split.ask(lambda held: int(np.count_nonzero(held.is_test)))
    check_given(given, inside, new, options)
    return split


def _inside(test: Links, train: Links, whole_graph: Links) -> Links:
    """Returns the test links that touch no node of a dropped component."""
    was_read, is_kept = (numbers_in(own.ids, test.ids) != UNKNOWN for own in (whole_graph, train))
    is_dropped, (a, b) = was_read & ~is_kept, unpacked(test.keys)
    return without_lone_nodes(test.only(~is_dropped[a] & ~is_dropped[b]))


class _Both(NamedTuple):
    """The training and the test links, each with its own numbering, and the union of their ids."""

    ids: Ids
    links: tuple[Links, Links]
    numbers: list[Ints]
    """For each of the two, shape (its nodes,), by its own number: the node's number in `ids`."""


def _renumbered(both: _Both, which: int, rows: Ints) -> Block:
    """Returns some training links (`which` is 0) or test links (1), numbered by `both.ids`.

    If the graph has times or weights, a test link gets an infinite time and a weight of 0. It has
    no events.
    """
    train, numbers = both.links[0], both.numbers[which]
    a, b = unpacked(both.links[which].keys[rows])
    block = {
        "keys": train.key_of(numbers[a], numbers[b]),
        "is_test": np.full(len(rows), which == 1),
    }
    if which == 0:
        return block | train.columns(rows)
    for name, values in train.columns(slice(0)).items():
        block[name] = np.full(len(rows), np.inf if name == "times" else 0, values.dtype)
    return block
