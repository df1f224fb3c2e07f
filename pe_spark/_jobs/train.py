"""The training job, and the loading or training of a model for the other jobs."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from pe_spark._base.errors import InputError
from pe_spark._graph.kind import Kind
from pe_spark._jobs.built_graph import JobContext, LoadedGraph
from pe_spark._jobs.needs import Needs, Times, reason_for_joins, times_for_training
from pe_spark._kernel.indices import LEARNED
from pe_spark._ranker.model import LISTS, PAIRS, REPEATS, Model, seen_the_test_links
from pe_spark._ranker.sketch import sketch_of
from pe_spark._ranker.training import announce, can_learn_repeats, purposes_for, train
from pe_spark._search.request import IndexChoice, TrainOptions

log = logging.getLogger(__name__)


def train_model(edges: Any, options: TrainOptions, context: JobContext) -> Model:
    """Returns a model for every purpose that the graph allows, with a sketch of its links."""
    learner = Learner(edges, IndexChoice(LEARNED, **vars(options)), context)
    purposes = [LISTS, PAIRS, *([REPEATS] if learner.links.ask(can_learn_repeats) else [])]
    model = replace(learner.model(purposes), sketch=sketch_of(learner.links))
    if model.time_scale is None:
        return model
    return replace(model, latest_time=float(learner.graph.read.rows.time_span()[1]))


class Learner:
    """A graph, and the model for it: the one that was given, or else one trained on it."""

    def __init__(
        self, edges: Any, choice: IndexChoice, context: JobContext, fills: bool = False
    ) -> None:
        """Reads the graph. Raises `InputError` if the kernel cannot run or a model is unfit."""
        self._choice, self._index, given = choice, choice.described_index(), choice.model
        reading = context.reading
        times = times_for_training(self._index.predicts_repeats, reading)
        if given:
            times = Times.NEEDED if given.uses_times else Times.UNUSED
            if reading.time_column and not given.uses_times and reading.until is None:
                log.warning("--time-column has no effect, as the model was trained without times.")
        elif times == Times.UNUSED and reading.until is not None and reading.half_life is None:
            log.warning("The ranker learns from the times only if --time-column names them.")

        def check_kind(kind: Kind) -> None:
            if given:
                given.check_fit(kind, given.uses_times)

        obstacle = reason_for_joins([self._index], context.running)
        self.graph = LoadedGraph(edges, context, Needs(obstacle, check_kind, times, events=True))
        self.graph.check_engine([self._index])
        check_kind(self.graph.kind)
        if given:
            _check_times(given, self.graph)
        self.graph.add_attributes(choice, [self._index], given, fills)
        self.links = self.graph.links

    def model(self, purposes: Sequence[str]) -> Model:
        """Returns the given model, or else trains one for `purposes`. Logs its held-out figures."""
        model, repeats = self._choice.model, self._index.predicts_repeats
        if model is None:
            model = train(
                self.links, self._choice.seed or 0, purposes_for(self.links, repeats, purposes)
            )
        elif repeats and REPEATS not in model.parts and self.links.ask(can_learn_repeats):
            log.warning("The model has not learned repeats. One from `pe-spark train` now would.")
        announce(model, [*dict.fromkeys(model.purpose_for(own, repeats) for own in purposes)])
        return cast(Model, model)


def _check_times(model: Model, graph: LoadedGraph) -> None:
    """Raises `InputError` if the times' unit has changed, and warns of a model past --until."""
    if model.latest_time is None:
        return
    clock, until = graph.read.clock, graph.read.until
    trained = clock._replace(has_dates=False, latest=model.latest_time)
    if trained.unit and clock.unit and trained.unit != clock.unit:
        raise InputError(
            f"The model was trained on times in {trained.unit}, and these are in {clock.unit}. "
            "Convert them, or train again."
        )
    if until is not None and model.latest_time >= until:
        log.warning(
            f"The model was trained on rows up to {clock.shown(model.latest_time)}, so it knows "
            "of some that --until leaves out. For a true replay, train with --until too."
        )


def check_evaluable(model: Model, graph: LoadedGraph, protocol: str) -> None:
    """Raises if a saved model cannot be evaluated on this graph."""
    model.check_fit(graph.kind, graph.has_times)
    _check_times(model, graph)
    # A model of format version 1 has no sketch, and knows only the size of its graph.
    if model.sketch is None and protocol != "given" and (model.nodes, model.links) == graph.size:
        raise seen_the_test_links()
