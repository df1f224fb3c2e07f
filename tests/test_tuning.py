"""`evaluate` with lists of options."""

import random
import shlex

import pandas as pd
import pytest

from pe_spark import Graph, InputError, local


def drifting(seed=0):
    """Users change their taste halfway, so a short half-life helps."""
    rng, rows = random.Random(seed), []
    for user in range(150):
        for times in (range(50), range(50, 100)):
            taste = rng.randrange(6)
            rows += [(user, 20 * taste + rng.randrange(20), t) for t in rng.sample(times, 9)]
    return pd.DataFrame(rows, columns=["user", "item", "time"])


def recalls(evaluation):
    return evaluation.query("metric == 'recall'")["mean"].tolist()


@pytest.mark.parametrize(
    "protocol",
    [
        {},
        {"split": "last"},
        {"include_linked": True},
        {"backtest": 2, "period": 200},
        {"test": [(user, 7) for user in range(150)]},
    ],
)
def test_the_figures_are_those_of_the_best_setting(protocol):
    rows, options = drifting(), {"index": "rp3", **protocol}
    tuned = local.evaluate(rows, half_life=[None, 10], beta=[0, 3], **options)
    assert tuned.chosen == {"half_life": "10", "beta": 0} and len(tuned.tried) == 4
    assert recalls(tuned) == recalls(local.evaluate(rows, half_life=10, beta=0, **options))
    assert recalls(tuned)[0] not in tuned.tried.recall.tolist()


@pytest.mark.parametrize("protocol", [{}, {"include_linked": True}, {"backtest": 1, "period": 270}])
def test_the_test_links_play_no_part_in_the_choice(protocol):
    rows = drifting().drop_duplicates(["user", "item"]).sort_values("time", ignore_index=True)
    rows["time"], changed = rows.index, rows.copy()
    changed["time"] = rows.time
    changed.loc[len(rows) - 100 :, "item"] = range(1000, 1100)
    tried = [
        local.evaluate(own, index="p3", half_life=["none", 200], **protocol).tried
        for own in (rows, changed)
    ]
    pd.testing.assert_frame_equal(*tried)


def test_a_graph_takes_other_weights_for_an_evaluation():
    rows = drifting()
    graph, expected = Graph(rows), local.evaluate(rows, index="p3", half_life=10, weight_power=2)
    assert recalls(graph.evaluate(index="p3", half_life=10, weight_power=2)) == recalls(expected)
    tuned = graph.evaluate(index="p3", half_life=[None, 10], weight_power=[1, 2])
    assert len(tuned.tried) == 3 and "half_life=" in tuned.report
    with pytest.raises(InputError, match="one run"):
        graph.evaluate(index="rp3", beta=[0, 1], split="random", runs=3)


def test_a_tie_is_called_one_and_goes_to_the_default():
    tuned = local.evaluate(drifting(), index="sequence", half_life=[10, None])
    assert tuned.chosen == {"half_life": None} and "ties for the best" in tuned.summary


def test_the_command_reads_once_and_advises_the_best(cli, tmp_path):
    drifting().to_csv(edges := tmp_path / "events.csv", index=False)
    (config := tmp_path / "job.toml").write_text("[evaluate]\nbeta = [0, 3]\n")
    done = cli("evaluate", edges, "--index", "rp3", "--half-life", "none,10", "--config", config)
    advised = shlex.split(done.out.rpartition("recall: ")[2])
    assert " ".join(advised[3:-2]) == "--index rp3 --beta 0.0 --top-k 10 --half-life 10"
    assert done.err.count("Runner:") == 1 and "best of 4 settings" in done.out
    assert cli("score", edges, "--half-life", "5,10").code == 2


@pytest.mark.slow
@pytest.mark.parametrize("way", ["hosts"], indirect=True)
def test_spark_makes_the_same_choice(way, embedded):
    options = {"index": "rp3", "half_life": [None, 10]}
    found, expected = (own.evaluate(drifting(), **options) for own in (way, embedded))
    assert {row.metric: row.mean for row in found} == {row.metric: row.mean for row in expected}
