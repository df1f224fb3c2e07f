"""The evaluation job for links with types."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._evaluation import typed_runs
from pe_spark._evaluation.metrics import Run
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._jobs.backtest import start_of_latest
from pe_spark._jobs.evaluate import default_split
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.typed import TypedBuilt, check_for_types
from pe_spark._kernel.indices import POPULAR, Index, index_named
from pe_spark._read.conversion import Period
from pe_spark._read.rows import Rows
from pe_spark._search.request import DISLIKES, PAIR
from pe_spark._search.runner import Runner
from pe_spark._search.typed_lists import TypedList, limits_of, match_list, only_type
from pe_spark._search.typed_search import typed_scorer
from pe_spark._tasks.held import Held
from pe_spark._typed import training
from pe_spark._typed.graph import build_graph
from pe_spark._typed.links import TypedLinks

log = logger(__name__)


def evaluate_typed(loaded: LoadedGraph, network: str, options: EvaluateOptions) -> Results:
    """Returns the metrics of each index, and of `popular` as a baseline."""
    request = options.request
    check_for_types(options.indices(), request)
    check_for_types([], request, ("nodes", "targets", "pairs"))
    check_for_types([], options, ("backtest", "negatives", "next_item"))
    if options.split == "connected" or options.choices:
        raise InputError("With types, evaluate takes neither --split connected nor lists to tune.")
    is_by_time = options.protocol in ("temporal", "last")
    typed = TypedBuilt.of(loaded, options.indices(), options.model, times=is_by_time)
    built = typed.untyped
    if options.protocol == "temporal":
        options = replace(
            options, split=options.split or default_split(built, options.test_fraction)
        )
    predicted = typed.predicted(request.predict, options.model)
    asked = typed.relations(predicted, request.side, options.model)
    wanted = [index.on(built.kind) for index in options.indices()]
    indices = [*{own.name: own for own in (*wanted, index_named(POPULAR))}.values()]

    inputs, runs = _inputs_of(typed, options, predicted), []
    for run in range(options.run_count(built.has_times)):
        with typed.links.scope():
            runs.append(_run(loaded.context.runner, inputs, options, indices, asked, run))
    results = Results(
        network,
        built.size[0],
        typed.link_count,
        engine=built.engine.name,
        options=options,
        indices=[index.name for index in indices],
        runs=runs,
        kind=typed.kind,
        asked=len(wanted),
        time_column=built.time_column,
    )
    for remark in results.remarks():
        log.info("%s: %s", network, remark)
    return results


class _Inputs(NamedTuple):
    """What every run starts from. Without a `test`, each draws its own from the `links`."""

    links: Held[TypedLinks]
    lists: dict[str, Rows]
    test: Held[TypedList] | None


def _inputs_of(typed: TypedBuilt, options: EvaluateOptions, predicted: list[int]) -> _Inputs:
    built, links = typed.untyped, typed.links
    rows = built.read_list(options.test, PAIR, are_links=True, may_have_types=True)
    lists = built.read_lists(options.request)
    if DISLIKES in lists and built.has_times and options.protocol == "last":
        raise InputError("With types and dislikes, give --split temporal in place of last.")
    if DISLIKES in lists and options.protocol == "temporal":
        # A later dislike must neither cancel a training row nor leave a list.
        start = start_of_latest(built.read.rows, options.test_fraction)
        rows = built.read.during(Period(start=start))[0].without("time")
        links, dislikes = typed.before(start)
        lists = {name: own for name, own in (lists | {DISLIKES: dislikes}).items() if own}
    if rows is None:
        return _Inputs(links, lists, None)
    otherwise = only_type("test", rows, predicted)
    return _Inputs(
        links, lists, match_list(built.context.runner, links, "test", rows, 0, otherwise)
    )


def _run(
    runner: Runner,
    inputs: _Inputs,
    options: EvaluateOptions,
    indices: list[Index],
    asked: list[int],
    run: int,
) -> Run:
    """Returns one run's figures. The ranker is trained here, unless it was given."""
    # Tasks get these options, and the user's lists cannot travel with them.
    kept = ("split", "test_fraction", "seed", "sample_nodes")
    drawing = EvaluateOptions(**{name: getattr(options, name) for name in kept})
    (links, lists, test), takes_all = inputs, options.request.predict is None and not options.model
    if test is None:
        tests = links.derive(partial(typed_runs.drawn_tests, drawing, asked, run))
    else:
        tests = links.derive(partial(typed_runs.given_tests, asked, takes_all), test)
    shown, side = tests.derive(lambda held: held.shown), int(options.request.side == "right")
    graph = build_graph(shown)
    limits = limits_of(runner, shown, graph, lists, 1 - side)
    tests = tests.derive(partial(typed_runs.allowed_tests, drawing), graph, limits)

    given = model = options.model
    notes: list[str] = tests.ask(lambda it: given.check_unseen(it.hashes())) if given else []
    if any(index.is_learned for index in indices):
        model = given or training.train(shown, graph, asked, options.seed)
        training.announce(model)
        notes += model.fallback_warnings()
    scorers = [typed_scorer(index, model, shown, graph, limits) for index in indices]
    return replace(typed_runs.measure(tests, scorers, options.top_k, side), notes=tuple(notes))
