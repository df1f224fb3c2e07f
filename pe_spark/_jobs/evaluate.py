"""The evaluation job: holds out links, and measures how each index finds them."""

from dataclasses import replace

import numpy as np

from pe_spark._base.errors import InputError
from pe_spark._base.limits import check_paths
from pe_spark._base.wording import logger
from pe_spark._evaluation.experiment import Experiment
from pe_spark._evaluation.options import DEFAULT_TEST_FRACTION, EvaluateOptions
from pe_spark._evaluation.results import Results
from pe_spark._jobs.backtest import plan_backtest, replay, runs_on_latest_rows
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.given_tests import read_test_links, refuse_only_repeats
from pe_spark._jobs.graph import LoadedGraph
from pe_spark._jobs.needs import Needs
from pe_spark._kernel.indices import POPULAR, RECENT
from pe_spark._read.options import ReadOptions
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK, Times
from pe_spark._search.query import Query
from pe_spark._search.request import PAIR

log = logger(__name__)

_TIMES_TRIED = 1000


def evaluate_network(
    loaded: LoadedGraph, network: str, options: EvaluateOptions, validates: bool = False
) -> Results:
    """Returns the metrics of each index, and of `popular` and a backtest's `recent` as baselines.

    `network` is the graph's name in the results. If it `validates`, the metrics are of other links
    than the test links, which are held out of the training links as those are out of the graph.
    """
    is_nested = validates and options.test is None
    if validates:
        options = replace(options, test=None, negatives=None)
    for index in options.indices():
        options.request_for(index.name)  # refuses content without attributes before any reading
    graph = loaded.built(_needs(options, loaded.context.reading))
    engine, indices, request = graph.engine, options.indices_on(graph.kind), options.request
    if options.protocol == "last" and not graph.has_times:
        log.info("The links have no times, so --split last holds out a random one of each source.")
    if options.sample_nodes and engine.name != "kernel":
        raise InputError(f"--sample-nodes needs the kernel engine, but {graph.reason}.")
    graph.check_engine(indices, "A list of values" if validates else None)
    graph = loaded.with_attributes(graph, request, indices, options.model)
    log.info("Engine: %s.", graph.choice)
    if options.protocol == "temporal":
        options = replace(
            options, split=options.split or default_split(graph, options.test_fraction)
        )
    has_ranker = any(index.is_learned for index in indices)
    if options.protocol == "last" and graph.has_times and has_ranker and options.next_item is None:
        options = replace(options, next_item=True)
    run_count = options.run_count(graph.has_times)
    if (options.runs or 1) > run_count:
        log.info(f"This test set is the same in every run, so there is one, not {options.runs}.")
    is_by_fraction = options.protocol not in ("last", "given", "backtest")
    if not is_by_fraction and options.test_fraction != DEFAULT_TEST_FRACTION:
        log.info("--test-fraction has no effect with --split last, --test or --backtest.")
    if options.model is not None:
        from pe_spark._jobs.train import check_evaluable

        check_evaluable(options.model, graph, options.protocol)

    asked = [index.name for index in indices]
    baselines = [RECENT, POPULAR] if options.backtest and engine.name == "kernel" else [POPULAR]
    names = [*dict.fromkeys([*asked, *baselines])]
    test, has_new_events = read_test_links(graph, options)
    negatives, by_link = graph.read_list(options.negatives, PAIR, are_negatives=True), None
    if negatives and negatives.facts.names_test_links:
        by_link = graph.read_list(options.negatives, NEGATIVE_OF_A_LINK, are_negatives=True)
    lists = graph.read_lists(options.request)
    queries = [Query.of(options.request_for(it), graph.kind, lists) for it in names]
    experiment = Experiment(options, run_count, queries, lists, test, negatives, by_link)
    _check_size(graph, experiment)

    backtest = plan_backtest(graph, options, validates) if options.backtest else None
    if backtest:
        runs = replay(graph, backtest, experiment, loaded.context.runner)
    elif options.protocol == "temporal" and (options.request.include_linked or graph.read.dislikes):
        runs = runs_on_latest_rows(graph, experiment, loaded.context.runner, is_nested)
    else:
        runs = graph.engine.runs(replace(experiment, validates=is_nested))
    if test and not has_new_events:
        refuse_only_repeats(runs[0])
    results = Results(
        network,
        *graph.size,
        engine=engine.name,
        options=options,
        indices=names,
        runs=runs,
        kind=graph.kind,
        asked=len(asked),
        time_column=graph.time_column,
        negatives_by_link=by_link is not None,
        backtest=backtest,
        has_joined_sides=graph.read.has_joined_sides,
    )
    for remark in [] if validates else results.remarks():
        log.info("%s: %s", network, remark)
    return results


def _needs(options: EvaluateOptions, reading: ReadOptions) -> Needs:
    """Returns what the evaluation needs of its graph, such as times for the split."""
    protocol = options.protocol
    is_weighted = reading.weight_column is not None or reading.half_life is not None
    has_repeats = bool(options.request.include_linked)
    keeps_events = (
        protocol == "backtest"
        or (protocol == "temporal" and is_weighted)
        or any(index.needs_events for index in options.indices())
    )
    is_replayed = protocol == "backtest" or (protocol in ("temporal", "given") and has_repeats)
    return Needs(
        options.indices(),
        options.request.kernel_flag,
        options.indices_on,
        _use_of_times(options),
        keeps_events,
        is_replayed,
        options.model,
    )


def _use_of_times(options: EvaluateOptions) -> Times:
    """Returns whether the split, the indices or the ranker's training use the rows' times."""
    protocol, indices, model = options.protocol, options.indices(), options.model
    if (
        options.split == "temporal"
        or protocol == "backtest"
        or any(index.needs_times for index in indices)
        or (model is not None and model.uses_times)
    ):
        return Times.NEEDED
    trains = model is None and any(index.is_learned for index in indices)
    checks_repeats = protocol == "given" and options.request.include_linked
    is_wanted = protocol in ("temporal", "last") or trains or checks_repeats
    return Times.IF_FOUND if is_wanted else Times.UNUSED


def default_split(graph: BuiltGraph, fraction: float) -> str:
    """Returns "temporal" if a time cuts off roughly this fraction of the rows, or else "random"."""
    if not graph.has_times:
        return "random"
    rows = graph.read.rows
    shares = np.cumsum(rows.latest_times(_TIMES_TRIED)[1][::-1]) / rows.facts.count
    is_near = (shares >= fraction / 4) & (shares <= max(2 * fraction, 0.5)) & (shares < 1)
    if is_near.any() or shares[-1] < fraction:
        return "temporal"
    log.info("Too many rows have the same time for a temporal split, so it is a random one.")
    return "random"


def _check_size(graph: BuiltGraph, experiment: Experiment) -> None:
    """Raises `InputError` if the index with the longest paths would exceed --max-paths."""
    engine, sample_nodes = graph.engine, experiment.options.sample_nodes
    paths = engine.total_paths(max(query.index.length for query in experiment.queries))
    remedies = ["an --index with shorter paths"]
    if sample_nodes:
        paths *= min(sample_nodes / graph.size[0], 1)
        remedies.insert(0, "fewer --sample-nodes")
    elif engine.name == "kernel":
        remedies.insert(0, "--sample-nodes 10000")
    check_paths(paths, engine.max_paths, remedies, engine.paths_per_second)
