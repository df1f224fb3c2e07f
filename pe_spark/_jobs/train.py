"""The training job, and the loading or training of a model for the other jobs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import needs_of
from pe_spark._kernel.indices import LEARNED
from pe_spark._ranker.model import LISTS, PAIRS, REPEATS, WEIGHING, Model, seen_the_test_links
from pe_spark._ranker.sketch import link_hashes, sketch_of
from pe_spark._ranker.training import announce, can_learn_repeats, purposes_for, train
from pe_spark._search.request import IndexChoice, TrainOptions

log = logger(__name__)


def train_model(loaded: LoadedGraph, options: TrainOptions) -> Model:
    """Returns a model for every purpose that the graph allows, with a sketch of its links."""
    choice = IndexChoice(LEARNED, **vars(options))
    index = choice.described_index()
    if loaded.has_types(None, options.predict):
        from pe_spark._jobs.typed import train_typed

        return train_typed(loaded, options, index)
    graph = loaded.with_attributes(loaded.built(needs_of(index)), choice, [index])
    purposes = [LISTS, PAIRS, *([REPEATS] if graph.links.ask(can_learn_repeats) else [])]
    return replace(
        Learner(graph, choice).model(purposes),
        sketch=sketch_of(graph.links, link_hashes),
        latest_time=float(graph.read.rows.time_span()[1]) if graph.has_times else None,
        weighing={name: getattr(graph.context.reading, name) for name in WEIGHING},
    )


class Learner:
    """Gives the model for a graph: the one that was given, or else one trained on it."""

    def __init__(self, graph: BuiltGraph, choice: IndexChoice) -> None:
        """Raises `InputError` if a given model was trained on times in another unit."""
        self._graph, self._choice = graph, choice
        if given := choice.model:
            if graph.context.reading.time_column and not given.uses_times:
                log.info("The model was trained without times, so it does not use them.")
            _check_times(given, graph)

    def model(self, purposes: Sequence[str]) -> Model:
        """Returns the given model, or else trains one for `purposes`. Logs its held-out figures."""
        model, links, seed = self._choice.model, self._graph.links, self._choice.seed or 0
        repeats = self._choice.described_index().predicts_repeats
        if model is None:
            learned = purposes_for(links, repeats, purposes)
            how = seed, tuple(learned), bool(self._choice.next_item)
            model = self._graph.kept.get(how, lambda: train(links, *how))
        elif repeats and REPEATS not in model.parts and links.ask(can_learn_repeats):
            log.warning("The model has not learned repeats. A new one from this graph would.")
        announce(model, [*dict.fromkeys(model.purpose_for(own, repeats) for own in purposes)])
        return cast(Model, model)


def _check_times(model: Model, graph: BuiltGraph) -> None:
    """Raises `InputError` if the times' unit has changed, and warns of a model past --until."""
    if model.latest_time is None or not (graph.has_times or graph.read.until is not None):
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


def check_evaluable(model: Model, graph: BuiltGraph, protocol: str) -> None:
    """Raises if a saved model cannot be evaluated on this graph."""
    model.check_fit(graph.kind, graph.has_times)
    _check_times(model, graph)
    # A model of format version 1 has no sketch, and knows only the size of its graph.
    if model.sketch is None and protocol != "given" and (model.nodes, model.links) == graph.size:
        raise seen_the_test_links()
