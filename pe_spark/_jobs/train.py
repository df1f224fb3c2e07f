"""The training job, and the loading or training of a model for the other jobs."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pe_spark._core.errors import InputError
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import Links
from pe_spark._core.held import Held
from pe_spark._core.indices import LEARNED, index_named
from pe_spark._core.ranker.model import LISTS, PAIRS, Model, seen_the_test_links
from pe_spark._core.ranker.sketch import sketch_of
from pe_spark._core.ranker.training import announce, train
from pe_spark._core.request import TrainOptions
from pe_spark._jobs.loading import JobContext, LoadedGraph, reason_for_joins

log = logging.getLogger(__name__)


def train_model(edges: Any, options: TrainOptions, context: JobContext) -> Model:
    """Returns a model for both purposes, with a sketch of the links that it learned from."""
    learner = Learner(edges, None, options.seed, context)
    return replace(learner.model((LISTS, PAIRS)), sketch=sketch_of(learner.links))


class Learner:
    """A graph, and the model for it: the one that was given, or else one trained on it."""

    def __init__(
        self, edges: Any, given: Model | None, seed: int | None, context: JobContext
    ) -> None:
        """Reads the graph. Raises `InputError` if the kernel cannot run or `given` does not fit."""
        has_times = given.uses_times if given else context.reading.time_column is not None
        if given and context.reading.time_column and not has_times:
            log.warning("--time-column has no effect, as the model was trained without times.")
        obstacle = reason_for_joins([index_named(LEARNED)], context.running)

        def check_kind(kind: Kind) -> None:
            if given:
                given.check_fit(kind, has_times)

        self.graph = LoadedGraph(edges, context, obstacle, check_kind, has_times)
        self._given, self._seed = given, seed
        self.links = held_links(self.graph)
        check_kind(self.graph.kind)

    def model(self, purposes: Sequence[str]) -> Model:
        """Returns the given model, or else trains one for `purposes`. Logs its held-out figures."""
        model = self._given or train(
            self.links, self._seed or 0, purposes, self.graph.engine.weights_before
        )
        announce(model, purposes)
        return model


def held_links(graph: LoadedGraph) -> Held[Links]:
    """Returns the graph's links as arrays. Raises `InputError` on joins, which have none."""
    if graph.engine.links is None:
        raise InputError(f"The learned ranker needs the kernel engine, but {graph.reason}.")
    return graph.engine.links


def check_evaluable(model: Model | None, graph: LoadedGraph, protocol: str) -> None:
    """Raises if the ranker cannot be evaluated on this graph, or with this model."""
    held_links(graph)
    if model is None:
        return
    model.check_fit(graph.kind, graph.has_times)
    # A model of format version 1 has no sketch, and knows only the size of its graph.
    if model.sketch is None and protocol != "given" and (model.nodes, model.links) == graph.size:
        raise seen_the_test_links()
