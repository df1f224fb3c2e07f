"""--half-life, --until, the indices `recent` and `frequent`, and backtests."""

import json
import random
from collections import Counter, defaultdict
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from reference import Reference, assert_best, assert_top_k

from pe_spark import InputError, local
from pe_spark._ranker import fitting, periods

KINDS = {"plain": {}, "directed": {"directed": True}, "two-sided": {"bipartite": True}}
SLOW = pytest.mark.slow


def events(seed, rows=120, nodes=14, days=20):
    """Half of a node's events go to a favourite."""
    rng = random.Random(seed)
    starts = [rng.randrange(nodes) for _ in range(rows)]
    return pd.DataFrame(
        {
            "src": starts,
            "dst": [rng.choice((7 * a % nodes, rng.randrange(nodes))) for a in starts],
            "weight": [rng.choice((0.5, 1, 3)) for _ in starts],
            "time": [rng.randrange(days) for _ in starts],
        }
    )


def links_of(frame, kind):
    return frame if "bipartite" in kind else frame[frame.src != frame.dst]


def decayed(frame, half_life, kind, weighted=False):
    frame = links_of(frame, kind)
    weights = 0.5 ** ((frame.time.max() - frame.time) / half_life)
    rows = zip(frame.src, frame.dst, weights * (frame.weight if weighted else 1), strict=True)
    return Reference(rows, weight_column="weight", **kind)


def strength(reference, node):
    graph = reference.graph
    return (graph.in_degree if reference.directed else graph.degree)(node, weight="sum")


@pytest.fixture(autouse=True)
def quick(monkeypatch, request):
    monkeypatch.setattr(fitting, "_TREES", 20)
    if "spark" in request.fixturenames:
        return  # the executors cut the periods, and no patch reaches them
    monkeypatch.setattr(periods, "_MOST_PERIODS_OF_EVENTS", 5)
    monkeypatch.setattr(periods, "_MOST_PERIODS_OF_LINKS", 3)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("weighted", [False, True])
def test_a_half_life_decays_each_row(embedded, kind, weighted):
    frame = events(1, rows=60)
    options = kind | {"half_life": 3.5} | ({"weight_column": "weight"} if weighted else {})
    reference = decayed(frame, 3.5, kind, weighted)
    for index in reference.indices(["pe3", "ra", "p3"]):
        assert_top_k(embedded.score(frame, index=index, **options), reference.candidates(index), 10)
    popular = {
        pair: strength(reference, reference.pair(*pair)[1])
        for pair in reference.candidates("popular")
    }
    assert_top_k(embedded.score(frame, index="popular", top_k=3, **options), popular, 3)
    a, b = max(popular, key=popular.get)
    explained = local.explain(frame, a, b, index="popular", **options)
    assert explained.contribution.sum() == pytest.approx(popular[a, b])


def test_durations_and_moments_mean_the_same_for_dates_and_unix_times():
    frame = events(2)
    expected = local.score(frame, half_life=2, until=15)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.time, "D")
    seconds = (days - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
    for times in (days, days.astype(str), seconds, seconds * 1000):
        for half_life, until in (("2d", "2024-01-16"), (timedelta(hours=48), date(2024, 1, 16))):
            assert local.score(frame.assign(time=times), half_life=half_life, until=until).equals(
                expected
            )


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("index", ["recent", "frequent"])
def test_partners_come_first_and_then_the_popular(embedded, kind, index):
    frame = events(3, rows=70)
    own, reference = links_of(frame, kind), Reference(frame.values[:, :2].astype(int), **kind)
    times = defaultdict(list)
    for a, b, time in zip(own.src, own.dst, own.time, strict=True):
        for pair in [(a, b)] if kind else [(a, b), (b, a)]:
            times[pair].append(time)
    scores = {pair: -1 / (1 + k) for pair, k in reference.candidates("popular").items()}
    for pair, seen in times.items():
        scores[pair] = len(seen) if index == "frequent" else 1 / (1 + own.time.max() - max(seen))
    assert_top_k(embedded.score(frame, index=index, top_k=6, **kind), scores, 6)
    assert_best(embedded.score(frame, index=index, top=25, **kind), scores, 25)
    given = embedded.score(frame, index=index, pairs=[*scores], **kind)
    assert [row.score for row in given] == pytest.approx([*scores.values()])
    best = max(scores, key=scores.get)
    others = embedded.score(frame, index=index, nodes=[best[0]], exclude=[best], top_k=99, **kind)
    assert {row[:2] for row in others} == {pair for pair in scores if pair[0] == best[0]} - {best}
    explained = local.explain(frame, *best, index=index, **kind)
    assert explained.contribution.sum() == pytest.approx(scores[best])


def test_a_favourite_comes_first_by_its_weight():
    rows = [
        (user, (user + step) % 60, 1 + 49 * (step == 7))
        for user in range(60)
        for step in (1, 3, 7, 9, 14)
    ]
    frame = pd.DataFrame(rows, columns=["user", "item", "n"])
    for index in ("frequent", "learned"):
        best = local.score(frame, index=index, weight_column="n", include_linked=True, top_k=1)
        assert (best.dst == (best.src + 7) % 60).all()


def test_the_ranker_learns_repeats_and_says_why(cli, tmp_path):
    frame = events(4, rows=6000, nodes=300, days=500)
    model = local.train(frame, time_column="time", directed=True)
    assert not model.fallback_warnings(["repeats"]) and {*model.parts} == {
        "lists",
        "pairs",
        "repeats",
    }
    assert "target_trend" in model.parts["lists"].features
    request = {"directed": True, "include_linked": True, "top_k": 1}
    best = local.score(frame, model=model, **request)
    assert (best.dst == 7 * best.src % 300).mean() > 0.95
    assert best.equals(local.score(frame, index="learned", **request))
    a, b, score, _ = best.iloc[10]
    pair = {"directed": True, "include_linked": True, "model": model}
    assert local.score(frame, pairs=[(int(a), int(b))], **pair).score[0] == score
    assert local.explain(frame, int(a), int(b), **pair).contribution.sum() == pytest.approx(score)

    frame.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.time, "D")).to_csv(
        tmp_path / "log.csv", index=False
    )
    flags = "--index", "learned", "--include-linked", "--directed", "--top", 200
    printed = cli("explain", tmp_path / "log.csv", int(a), int(b), *flags).out
    assert "events of the pair" in printed and " days" in printed


@pytest.mark.parametrize(("seed", "kind"), [*enumerate(KINDS.values())], ids=KINDS)
def test_later_rows_change_no_model_and_no_score(seed, kind):
    rng, frame = random.Random(seed), events(seed, rows=3000, nodes=120, days=100)
    until = rng.randrange(60, 90)
    earlier, others = frame[frame.time < until], events(seed + 9, rows=500, nodes=200, days=50)
    changed = pd.concat([others.assign(time=others.time + until), earlier]).sample(
        frac=1, random_state=0
    )
    options = kind | {"time_column": "time", "half_life": rng.choice((None, 9))}
    options |= {"weight_column": "weight"} if seed % 2 else {}
    model = local.train(earlier, **options)
    assert model.parts["repeats"].trees
    assert local.train(changed, until=until, **options).to_bytes() == model.to_bytes()
    requests = [{"model": model}, {"model": model, "include_linked": True}]
    for request in (*requests, {"index": "recent"}, {"index": "p3"}, {"index": "popular"}):
        expected = local.score(earlier, **request, **options)
        for rows in (frame, changed):
            assert local.score(rows, until=until, **request, **options).equals(expected)


@pytest.mark.parametrize("hides_events", [False, True])
def test_later_rows_change_no_feature_of_a_fold(hides_events):
    import pyarrow as pa
    from building import held_links

    from pe_spark._graph.kind import Kind
    from pe_spark._ranker.features import matrix_of, repeat_features
    from pe_spark._ranker.folds import FoldPlan, build_fold
    from pe_spark._ranker.views import ViewSpec

    def features(frame):
        kind = Kind(directed=True, weight_power=1.0, half_life=4.0)
        links = held_links(pa.record_batch(frame.astype({"time": float})), kind, keeps_events=True)
        plan = FoldPlan(0, 1, (19.0, 12.0), ViewSpec(True, True, 1.0), hides_events)
        fold = build_fold(links, kind, plan, 0).value
        pairs = np.divmod(np.arange(14 * 14), 14)
        return matrix_of(repeat_features(fold.views, fold.csr, fold.csr.places(), *pairs))

    frame, others = events(5, rows=300), events(6, rows=300)
    changed = pd.concat([frame[frame.time <= 12], others[others.time > 12]])
    assert np.array_equal(features(frame), features(changed))
    assert not np.array_equal(features(frame), features(frame[frame.time != 12]))


def replayed(frame, bounds, index, include_linked, **options):
    """Each period's recalls, from `score` on the rows before it."""
    found = defaultdict(list)
    for start, stop in pairwise(bounds):
        past, now = frame[frame.time < start], frame[(frame.time >= start) & (frame.time < stop)]
        lists = local.score(past, index=index, top_k=3, include_linked=include_linked, **options)
        listed, known, test = ({*zip(f.src, f.dst, strict=True)} for f in (lists, past, now))
        parts = {"recall": test, "recall_repeat": test & known, "recall_new": test - known}
        for name, pairs in parts.items() if include_linked else [("recall", test - known)]:
            wanted, hits = (Counter(a for a, _ in own) for own in (pairs, pairs & listed))
            found[name].append(np.mean([hits[a] / count for a, count in wanted.items()]))
    return found


@pytest.mark.parametrize("include_linked", [False, True])
def test_a_backtest_measures_what_score_gave_before_each_period(include_linked):
    frame, options = events(7, rows=400, nodes=30), {"bipartite": True, "half_life": 5}
    by_rows, left = [20], frame
    for _ in range(3):
        by_rows.insert(0, sorted(left.time)[-30])
        left = left[left.time < by_rows[0]]
    for period, until, bounds in (
        ("2s", None, [14, 16, 18, 20]),
        ("3s", 18, [9, 12, 15, 18]),
        (30, None, by_rows),
    ):
        request = {"backtest": 3, "period": period, "until": until, "top_k": 3}
        rows = local.evaluate(
            frame, index="p3,popular", include_linked=include_linked, **request, **options
        )
        rows = rows.set_index(["index", "metric"])
        assert ("recall_new" in rows.loc["p3"].index) == include_linked
        for index in ("p3", "popular"):
            for name, values in replayed(frame, bounds, index, include_linked, **options).items():
                expected = [np.mean(values), np.std(values, ddof=1), 3]
                assert rows.loc[index, name][["mean", "std", "runs"]].tolist() == pytest.approx(
                    expected
                )


def test_a_backtest_trains_once_and_reports_each_period(cli, tmp_path, monkeypatch):
    from scipy.stats import t as student

    from pe_spark._ranker import training

    frame = events(8, rows=4000, nodes=200, days=100)
    frame["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.time, "D")
    frame.to_csv(tmp_path / "log.csv", index=False)
    models, train = [], training.train
    expected = local.train(frame, until="2024-03-19", include_linked=True, directed=True)
    monkeypatch.setattr(training, "train", lambda *x: models.append(train(*x)) or models[-1])
    flags = (
        "--index",
        "learned",
        "--include-linked",
        "--directed",
        "--top-k",
        2,
        "--run-date",
        "2024-04-09",
    )
    flags += "--backtest", 3, "--period", "7d", "--until", "{date}", "--output", tmp_path / "report"
    ran = cli("evaluate", tmp_path / "log.csv", *flags)
    assert ran.code == 0 and ran.err.count("Read ") == 1
    assert "3 periods of 7 days, from 2024-03-19 until 2024-04-09" in ran.out
    assert models == [expected]
    by_period = pd.read_csv(tmp_path / "report" / "periods.csv").query("metric == 'recall'")
    recalls = by_period.pivot(index="start", columns="index", values="value")
    assert [*recalls.columns] == ["learned", "popular", "recent"]
    noise = student.ppf(0.975, 2) * (recalls.learned - recalls.recent).sem()
    assert f"over recent is beyond the noise (± {noise:.4f})" in ran.out
    assert (
        "Recall of each index in each period" in (tmp_path / "report" / "report.html").read_text()
    )
    manifest = json.loads((tmp_path / "report" / "_manifest.json").read_text())
    assert manifest["options"]["until"] == "2024-04-09"


def test_a_saved_model_cannot_bring_later_rows_into_a_replay(caplog):
    frame = events(3, rows=400).assign(time=lambda rows: 1.7e9 + 86_400 * rows.time)
    backtest = {"include_linked": True, "backtest": 2, "period": "2d"}
    late = local.train(frame, include_linked=True)
    with pytest.raises(InputError, match="has seen the test periods"):
        local.evaluate(frame, model=late, **backtest)
    with pytest.raises(InputError, match="times in seconds, and these are in milliseconds"):
        local.score(frame.assign(time=frame.time * 1000), model=late)
    early = local.train(frame, include_linked=True, until="2023-11-25")
    assert len(local.evaluate(frame, model=early, **backtest))
    for model in (early, late):
        caplog.clear()
        local.score(frame, model=model, until="2023-11-25")
        assert ("`until` leaves out. For a true replay" in caplog.text) == (model is late)


def test_a_duration_is_refused_for_dates_that_were_read_as_numbers():
    with pytest.raises(InputError, match="look like dates, as in 20260120"):
        local.score(events(3).assign(time=lambda rows: 20260101 + rows.time), half_life="7d")


def test_the_report_does_not_crown_an_index_that_a_baseline_beats(cli, tmp_path):
    events(1, rows=400).to_csv(tmp_path / "log.csv", index=False)
    flags = "--index", "cn,ra", "--include-linked", "--backtest", 2, "--period", 50, "--top-k", 2
    ran = cli("evaluate", tmp_path / "log.csv", *flags, "--output", tmp_path / "out")
    assert "the best lists of those asked for" in ran.out
    assert "No index beats the baseline" in (tmp_path / "out/report.html").read_text()


def test_a_test_set_of_repeats_alone_is_measured():
    frame = events(9)
    later = frame[:20].assign(time=100)
    rows = local.evaluate(frame, index="frequent", test=later, bipartite=True, top_k=14)
    assert rows.set_index("metric")["mean"][["recall", "recall_repeat"]].tolist() == [1, 1]


def test_bad_requests_name_their_cause(cli, tmp_path):
    timed, bare = tmp_path / "timed.csv", tmp_path / "bare.csv"
    events(0).query("time != 18").to_csv(timed, index=False)
    events(0)[["src", "dst"]].to_csv(bare, index=False)
    backtest = "evaluate", timed, "--include-linked", "--backtest"
    causes = {
        ("score", timed, "--half-life", "7 moons"): "cannot read '7 moons'",
        ("score", timed, "--half-life", "0"): "takes a positive number",
        ("score", timed, "--half-life", 2, "--index", "pa"): "no weight would enter it",
        ("score", timed, "--until", "soon"): "--until takes a time",
        ("score", timed, "--until", "01/02/2024"): "cannot be told apart",
        ("score", timed, "--until", "2024-01-01"): "which are no Unix times",
        ("score", timed, "--until", "{date}"): "Give --run-date",
        ("score", timed, "--until", 0): "No row is earlier than --until 0",
        ("score", timed, "--index", "recent", "--unlinked-only"): "drop --unlinked-only",
        ("score", timed, "--index", "frequent", "--engine", "join"): "frequent needs the kernel",
        ("score", bare, "--half-life", "7d"): "--time-column",
        ("score", bare, "--index", "recent"): "--time-column",
        (*backtest, 2): "Give --backtest and --period together",
        (*backtest, 2, "--period", 1.5): "counts rows",
        (*backtest, 2, "--period", 5, "--split", "last"): "drop --split",
        (*backtest, 9, "--period", "5s"): "leaves no earlier row",
        (*backtest, 9, "--period", 50): "leaves no earlier row",
        (*backtest, 3, "--period", "1s"): "Period 2 of 3, after 17 up to 18, has no rows",
    }
    for arguments, cause in causes.items():
        ran = cli(*arguments)
        assert ran.code == 2 and cause in ran.err, arguments
    with pytest.raises(InputError, match="trained with half_life=2"):
        local.score(timed, model=local.train(timed, half_life=2), half_life=3)


@pytest.mark.parametrize(
    "way",
    [pytest.param("hosts", marks=pytest.mark.exhaustive), pytest.param("joins", marks=SLOW)],
    indirect=True,
)
def test_spark_gives_the_same_bits(way, embedded, spark):
    frame = events(10, rows=1500 if way.name == "hosts" else 150, nodes=40, days=10**6)
    options = {
        "half_life": 123_457.3,
        "until": 900_000,
        "weight_column": "weight",
        "directed": True,
    }
    edges, indices = spark.createDataFrame(frame), "pe2,popular"
    others = [{"index": "recent"}, {"index": "learned", "include_linked": True}]
    for request in (
        {"index": "pe2"},
        {"index": "popular"},
        *(others if way.name == "hosts" else ()),
    ):
        expected = embedded.score(frame, **request, **options)
        assert sorted(way.score(edges, **request, **options)) == sorted(expected)
    protocols = [{"backtest": 1, "period": 25, "include_linked": True}]
    for protocol in [*protocols, {"split": "temporal"}] if way.name == "joins" else protocols:
        found, expected = (
            np.array([row.mean for row in own.evaluate(rows, index=indices, **protocol, **options)])
            for own, rows in ((way, edges), (embedded, frame))
        )
        assert np.array_equal(found, expected, equal_nan=True)


DAY = 86_400
MARCH = 1_709_251_200


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([MARCH, MARCH + DAY], {"until": 1000 * MARCH}, "in another unit than the times"),
        (["2024-01-01", "2024-07-01"], {"until": 1000 * MARCH}, "in another unit than the times"),
        ([20240101120000, 20240201120000], {"half_life": "7d"}, "Write them as YYYY-MM-DD"),
        ([20240101, 20240201], {"half_life": 7}, "Write them as YYYY-MM-DD"),
        ([45292.5, 45323.5], {"half_life": "7d"}, 'give half_life="604800s"'),
        ([45292.5, 45323.5], {"half_life": timedelta(7)}, "whose unit is unknown"),
        (["2024-01-01", "2024-07-01"], {"half_life": 30}, "needs a unit, as in 30d"),
        (["2024-01-01", "2090-01-01"], {}, "such as a, c at 2090-01-01.*`until`"),
        ([MARCH, 3_900_000_000], {"until": 3_999_999_999}, "1 row in the future"),
        (["2024-01-01", None], {}, "a time that is missing"),
    ],
)
def test_times_and_durations_in_doubt_stop(times, options, message):
    events = pd.DataFrame({"src": ["a", "a"], "dst": ["b", "c"], "time": times})
    with pytest.raises(InputError, match=message):
        local.score(events, index="recent", **options)


@pytest.mark.parametrize("options", [{"until": "2025-01-01"}, {"skip_bad_rows": True}])
def test_a_later_row_changes_nothing_once_it_is_left_out(tmp_path, options):
    rows = [(9, 5, MARCH), (10, 5, MARCH), (5, 1, MARCH + DAY), ("guest", 5, 3_900_000_000)]
    request = {"index": "cn", "top_k": 1, "half_life": "7d"}
    for name, own in (("with", rows), ("without", rows[:-1])):
        pd.DataFrame(own, columns=["src", "dst", "time"]).to_csv(tmp_path / name, index=False)
    expected = local.score(tmp_path / "without", **request)
    assert expected.dst.tolist() == [9, 1, 1]
    assert local.score(tmp_path / "with", **request, **options).equals(expected)
