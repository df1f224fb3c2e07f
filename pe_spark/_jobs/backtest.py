"""Replays the last periods of an input: scores on all that came before each, and tests on it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pe_spark._base.durations import parse_duration
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._evaluation.experiment import Experiment
from pe_spark._evaluation.metrics import Run
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.periods import Backtest
from pe_spark._evaluation.splits import links_to_hold_out, no_span_of_time_error
from pe_spark._jobs.built_graph import BuiltGraph
from pe_spark._jobs.engine import Engine
from pe_spark._read.conversion import Period
from pe_spark._read.rows import Rows
from pe_spark._search.runner import Runner

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

log = logger(__name__)


def plan_backtest(graph: BuiltGraph, options: EvaluateOptions, validates: bool) -> Backtest:
    """Returns the periods that --backtest and --period ask for or, to validate, the one before."""
    assert options.backtest is not None and options.period is not None
    read, (amount, has_unit) = graph.read, parse_duration("period", options.period)
    count = options.backtest + validates
    if has_unit:
        length = read.clock.length_of("period", options.period)
        backtest = Backtest.by_time(read.clock, count, length, read.until)
    else:
        backtest = Backtest.by_rows(read.clock, count, int(amount), read.rows.latest_times)
    return backtest._replace(bounds=backtest.bounds[:2]) if validates else backtest


def replay(
    graph: BuiltGraph, backtest: Backtest, experiment: Experiment, runner: Runner
) -> list[Run]:
    """Returns the figures of each period. Raises `InputError`, before any work, if one is empty."""
    periods, model = backtest.periods, experiment.options.model
    _refuse_later_model(graph, model, periods[0].start)
    names = [
        f"Period {number} of {len(periods)}, {backtest.span_shown(*period)}"
        for number, period in enumerate(periods, 1)
    ]
    tests = []
    for name, period in zip(names, periods, strict=True):
        tests.append(graph.read.during(period)[0].without("time"))
        if not tests[-1].facts.count:
            raise InputError(f"{name}, has no rows. Give a longer --period, or an earlier --until.")

    runs: list[Run] = []
    for name, period, test in zip(names, periods, tests, strict=True):
        log.info(f"{name}.")
        try:
            with runner.scope():
                engine, dislikes = graph.before(period.start)
                if not runs:
                    experiment = replace(experiment, trained=_trained(engine, experiment))
                runs += engine.runs(replace(experiment, test=test).with_dislikes(dislikes))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    return runs


def runs_on_latest_rows(
    graph: BuiltGraph, experiment: Experiment, runner: Runner, validates: bool
) -> list[Run]:
    """Returns the figures of a temporal split that holds out rows, and not whole links.

    So a pair can be both trained on and tested, and a later dislike is not known yet. If it
    `validates`, it holds out the rows before those.
    """
    rows, fraction = graph.read.rows, experiment.options.test_fraction
    period = Period(start=start_of_latest(rows, fraction))
    if validates:
        period = Period(
            start_of_latest(rows.during(Period(stop=period.start)), fraction), period.start
        )
    _refuse_later_model(graph, experiment.options.model, period.start)
    test = graph.read.during(period)[0].without("time")
    with runner.scope():
        engine, dislikes = graph.before(period.start)
        return engine.runs(replace(experiment, test=test).with_dislikes(dislikes))


def start_of_latest(rows: Rows, fraction: float) -> float:
    """Returns the time from which on this fraction of the rows lie."""
    wanted = links_to_hold_out(rows.facts.count, fraction)
    times, counts = rows.latest_times(wanted + 1)
    # Rows of one time stay together, and the earliest are always for training.
    held = int(np.cumsum(counts[::-1]).searchsorted(wanted)) + 1
    if not (held := min(held, len(times) - 1)):
        raise no_span_of_time_error()
    return float(times[-held])


def _refuse_later_model(graph: BuiltGraph, model: "Model | None", start: float) -> None:
    """Raises `InputError` if the model was trained on rows from the time `start` of the test on."""
    if model and model.latest_time is not None and model.latest_time >= start:
        raise InputError(
            f"The model was trained on rows up to {graph.read.clock.shown(model.latest_time)}, so "
            "it has seen the test periods. Train it with an earlier --until, or drop --model, and "
            "--index learned trains before the first period."
        )


def _trained(engine: Engine, experiment: Experiment) -> "Model | None":
    """Returns a model trained on the engine's graph, or None if none is needed or one was given."""
    ranker = next((query.index for query in experiment.queries if query.index.is_learned), None)
    if ranker is None or experiment.options.model is not None:
        return None
    from pe_spark._ranker.model import LISTS, PAIRS
    from pe_spark._ranker.training import purposes_for, train

    assert engine.links is not None
    purpose = PAIRS if experiment.queries[0].ranks_listed_pairs else LISTS
    purposes = purposes_for(engine.links, ranker.predicts_repeats, [purpose])
    return train(
        engine.links, experiment.options.seed, purposes, bool(experiment.options.next_item)
    )
