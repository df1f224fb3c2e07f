"""Ranks each test link against negatives of its own, as is done for recommenders and in HeaRT.

A negative belongs to the test link in its columns `pos_src` and `pos_dst` or, without those, to
every test link of its `src`. That link's key, or that node's number, is the negative's *group*.
Every row counts, even if it repeats another.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pe_spark._base.arrays import Floats, Ints
from pe_spark._base.wording import logger
from pe_spark._graph.ids import LEFT, RIGHT
from pe_spark._graph.links import Links, packed, unpacked
from pe_spark._tasks.blocks import Block, concatenated
from pe_spark._tasks.held import Held, LocalRows, RowSource

log = logger(__name__)

_FEWEST_WITH_NEGATIVES = 0.95
"""Unless this fraction of the test links have their own, the negatives count only as one pool."""


class OwnRanks(NamedTuple):
    """Where the test links rank among their own negatives."""

    doubled_ranks: list[Counter[int]]
    """By index: how often each rank occurs. Ranks are doubled, since a tie counts half."""
    links: int
    """How many test links have at least one negative."""
    most_negatives: int
    """The most negatives that any of them has."""


def own_negative_metrics(ranks: OwnRanks, test_links: int, cutoff: int) -> dict[str, Floats]:
    """Returns the MRR and the hit rate within `cutoff` by name, each with shape (indices,).

    The result is empty if too few test links have negatives of their own. The hit rate is left out
    if no rank can be past the cut-off.
    """
    if ranks.links < _FEWEST_WITH_NEGATIVES * test_links:
        return {}
    if ranks.links < test_links:
        log.info(
            f"{test_links - ranks.links:,} test links have no negatives of their own, and are left "
            "out of mrr_negatives and hit_rate_negatives."
        )
    mrr, hit_rate = [], []
    for counts in ranks.doubled_ranks:
        mrr.append(math.fsum(2 * n / doubled for doubled, n in counts.items()) / counts.total())
        within = sum(n for doubled, n in counts.items() if doubled <= 2 * cutoff)
        hit_rate.append(within / counts.total())
    metrics = {"mrr_negatives": np.array(mrr)}
    if ranks.most_negatives >= cutoff:
        metrics["hit_rate_negatives"] = np.array(hit_rate)
    return metrics


def group_negatives(links: Held[Links], rows: RowSource) -> Held[Block]:
    """Returns a block with each negative's `start`, `end` and `group`, each of shape (rows,).

    Nodes are numbers in `links`, or `UNKNOWN`.
    """
    if isinstance(local := rows.batches, LocalRows):
        batches = rows.start.derive(lambda _: [*local.batches()])
        return batches.derive(
            lambda own, graph: concatenated([_numbered(graph, batch) for batch in own]), links
        )
    tasks = links.task_count(rows.row_count)
    near_rows = rows.start.derive(lambda _, graph: graph, links)

    def split_among_tasks(graph: Links, _: int, batch: pa.RecordBatch) -> list[Block]:
        block = _numbered(graph, batch)
        return [{name: own[task::tasks] for name, own in block.items()} for task in range(tasks)]

    shuffled = near_rows.shuffle(split_among_tasks, rows.batches, tasks)
    rows.batches.release()
    return near_rows.assemble(lambda _, __, block: block, shuffled)


def _numbered(links: Links, batch: pa.RecordBatch) -> Block:
    """Returns the block of `group_negatives` for one batch of rows."""

    def numbers(start: str, end: str) -> tuple[Ints, Ints]:
        return links.ids.numbers(LEFT, batch[start]), links.ids.numbers(RIGHT, batch[end])

    start, end = numbers("src", "dst")
    by_link = "pos_src" in batch.schema.names
    group = links.key_of(*numbers("pos_src", "pos_dst")) if by_link else start
    return {"start": start, "end": end, "group": group}


def groups_of_test_links(links: Links, test: Ints, by_link: bool) -> tuple[Ints, Ints]:
    """Returns the group of each ranking, and the position in `test` of the link that it ranks.

    `test` is the keys of the test links, and `by_link` says that negatives name their test link. If
    they do not, an unordered link is ranked twice, once for each end.
    """
    rows = np.arange(len(test))
    if by_link:
        return test, rows
    start, end = unpacked(test)
    if links.kind.has_unordered_pairs:
        return np.append(start, end), np.append(rows, rows)
    return start, rows


def count_ahead(
    groups: Ints, scores: Floats, negative_groups: Ints, negative_scores: Floats
) -> tuple[Ints, Ints]:
    """Returns for each ranked link its number of negatives, and twice the number ahead of it.

    A negative that ties counts as half ahead. `groups`, `scores` and both results have shape
    (rankings,), and the other two arguments (negatives,).
    """
    size = len(groups)
    # Replaced by their ranks, a group and a score fit one integer key, which can be searched for.
    group_numbers = np.unique(np.append(groups, negative_groups), return_inverse=True)[1]
    score_ranks = np.unique(np.append(scores, negative_scores), return_inverse=True)[1]
    keys = packed(group_numbers, score_ranks)
    own, negatives = keys[:size], np.sort(keys[size:])
    own_groups = group_numbers[:size]
    first = negatives.searchsorted(own_groups << 32)
    stop = negatives.searchsorted((own_groups + 1) << 32)
    at_least_as_high = stop - negatives.searchsorted(own, "left")
    higher = stop - negatives.searchsorted(own, "right")
    return stop - first, at_least_as_high + higher
