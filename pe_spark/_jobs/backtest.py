"""Replays the last periods of an input: scores on all that came before each, and tests on it."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING

from pe_spark._base.durations import parse_duration
from pe_spark._base.errors import InputError
from pe_spark._evaluation.metrics import Run
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.periods import Backtest
from pe_spark._jobs.built_graph import LoadedGraph
from pe_spark._jobs.engine import Engine, Experiment, Runner

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model

log = logging.getLogger(__name__)


def plan_backtest(graph: LoadedGraph, options: EvaluateOptions) -> Backtest:
    """Returns the periods that --backtest and --period ask for."""
    assert options.backtest is not None and options.period is not None
    read, (amount, has_unit) = graph.read, parse_duration("period", options.period)
    if not has_unit:
        return Backtest.by_rows(read.clock, options.backtest, int(amount), read.rows.latest_times)
    length = read.clock.length_of("period", options.period)
    return Backtest.by_time(read.clock, options.backtest, length, read.until)


def replay(
    graph: LoadedGraph, backtest: Backtest, experiment: Experiment, runner: Runner
) -> list[Run]:
    """Returns the figures of each period. Raises `InputError`, before any work, if one is empty."""
    periods, model = backtest.periods, experiment.options.model
    if model and model.latest_time is not None and model.latest_time >= periods[0].start:
        raise InputError(
            f"The model was trained on rows up to {graph.read.clock.shown(model.latest_time)}, so "
            "it has seen the test periods. Train it with an earlier --until, or drop --model, and "
            "--index learned trains before the first period."
        )
    names = [
        f"Period {number} of {len(periods)}, {backtest.span_shown(*period)}"
        for number, period in enumerate(periods, 1)
    ]
    tests = []
    for name, period in zip(names, periods, strict=True):
        tests.append(graph.read.rows.during(period, keeps_times=False))
        if not tests[-1].facts.count:
            raise InputError(f"{name}, has no rows. Give a longer --period, or an earlier --until.")

    runs: list[Run] = []
    for name, period, test in zip(names, periods, tests, strict=True):
        log.info(f"{name}.")
        try:
            with runner.scope():
                engine = graph.engine_before(period.start)
                if not runs:
                    experiment = replace(experiment, trained=_trained(engine, experiment))
                runs += engine.runs(replace(experiment, test=test))
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    return runs


def _trained(engine: Engine, experiment: Experiment) -> "Model | None":
    """Returns a model trained on the engine's graph, or None if none is needed or one was given."""
    ranker = next((query.index for query in experiment.queries if query.index.is_learned), None)
    if ranker is None or experiment.options.model is not None:
        return None
    from pe_spark._ranker.model import LISTS
    from pe_spark._ranker.training import purposes_for, train

    assert engine.links is not None
    purposes = purposes_for(engine.links, ranker.predicts_repeats, [LISTS])
    return train(engine.links, experiment.options.seed, purposes)
