"""Rows that are no links, and which of a pair's rows count, against a table cleaned by hand."""

import random
import shlex

import pandas as pd
import pytest

from pe_spark import InputError, local

EVENTS = ["view", "buy", "cart", "hide"]


def random_events(seed, two_sided=True):
    chance = random.Random(seed)
    rows = [
        (
            chance.randrange(14),
            chance.randrange(12),
            chance.choice(EVENTS),
            chance.randint(-1, 5),
            n // 2,
        )
        for n in range(160)
    ]
    ends = ["user", "item"] if two_sided else ["src", "dst"]
    return pd.DataFrame(rows, columns=[*ends, "event", "rating", "time"])


def cleaned(events, are_ordered, takes_last):
    """The links of buys and carts, and the pairs that are hidden or rated below 0."""
    by_pair = {}
    for a, b, event, rating, time in events.itertuples(index=False):
        if event != "view":
            pair = (a, b) if are_ordered else (min(a, b), max(a, b))
            by_pair.setdefault(pair, []).append((time, event == "hide" or rating < 0, rating))
    links, dislikes = [], []
    for pair, rows in by_pair.items():
        rows = [max(rows)] if takes_last else rows
        if any(is_dislike for _, is_dislike, _ in rows):
            dislikes.append(pair)
        else:
            links += [(*pair, rating) for *_, rating in rows]
    return pd.DataFrame(links, columns=[*events.columns[:2], "rating"]), dislikes


OPTIONS = {"keep": "event=buy,Cart", "dislike": "event=hide", "weight_column": "rating"}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("repeats", ["sum", "last"])
@pytest.mark.parametrize("kind", [{"bipartite": True}, {"directed": True}, {}], ids=str)
def test_a_dislike_is_no_link_and_is_never_suggested(seed, repeats, kind):
    events = random_events(seed, "bipartite" in kind)
    links, dislikes = cleaned(events, bool(kind), repeats == "last")
    for request in ({}, {"include_linked": True, "fill": True}, {"index": "p3", "top": 30}):
        found = local.score(events, repeats=repeats, **OPTIONS, **kind, **request)
        expected = local.score(links, exclude=dislikes, weight_column="rating", **kind, **request)
        assert len(found) > 10 and found.equals(expected)


@pytest.mark.parametrize("repeats", ["last", pytest.param("sum", marks=pytest.mark.slow)])
def test_every_runner_and_engine_agrees(way, embedded, tmp_path, monkeypatch, repeats):
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 0)
    events = random_events(0, two_sided=False)
    events.to_csv(tmp_path / "events.csv", index=False)
    links, dislikes = cleaned(events, False, repeats == "last")
    request = {"index": "cn", "top_k": 3, "include_linked": True}
    found = way.score(
        str(tmp_path / "events.csv"), repeats=repeats, exclude=[(1, 2)], **OPTIONS, **request
    )
    expected = embedded.score(links, exclude=[*dislikes, (1, 2)], weight_column="rating", **request)
    assert sorted(found) == sorted(expected)


def test_the_other_jobs_read_the_same_graph():
    events = random_events(1)
    links, dislikes = cleaned(events, True, False)
    events = events.drop(columns="time")
    plain = {"weight_column": "rating"}
    assert local.stats(events, **OPTIONS).equals(local.stats(links, **plain))
    assert local.explain(events, 1, 2, **OPTIONS).equals(local.explain(links, 1, 2, **plain))
    assert local.train(events, **OPTIONS).to_bytes() == local.train(links, **plain).to_bytes()
    found = local.evaluate(events, runs=2, **OPTIONS)
    assert found.equals(local.evaluate(links, runs=2, exclude=dislikes, **plain))


def test_a_backtest_knows_only_the_dislikes_before_each_period():
    events, request = random_events(2), {"index": "p3", "top_k": 2, **OPTIONS}
    found = local.evaluate(events, backtest=1, period="20s", until=80, **request)
    given = local.evaluate(
        events, test=cleaned(events[events.time >= 60], True, False)[0], until=60, **request
    )
    recalls = (own.query("index == 'p3' and metric == 'recall'")["mean"] for own in (found, given))
    assert next(recalls).item() == next(recalls).item() > 0


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("n>=2.5", "bc"),
        ("n<2.5", "a"),
        ("n=2.5,10", "bc"),
        ("n!=1", "bcd"),
        ("n=", "d"),
        ("day>2024-01-02", "cd"),
        (["n>1", "day<=2024-01-02"], "b"),
        ("WORD = __import__('os')", "a"),
        ("user == 'b'", "b"),
        ("local>=2024-01-03", "cd"),
        ("unix<2024-01-03", "ab"),
        ("ok=0", "bd"),
        ("user=a,z", "a"),
    ],
)
def test_conditions(tmp_path, condition, kept):
    rows = ["a;x;1;2024-01-01;__import__('os')", "b;x;2,5;2024-01-02;", "c;x;10;2024-01-03;"]
    more = [f";{day:02}.01.2024;{1_704_000_000 + 86_400 * day}" for day in (1, 2, 3, 14)]
    lines = map("{}{};{}".format, [*rows, "d;x;;2024-01-04;"], more, ["True", "False"] * 2)
    lines = ["user;item;n;day;word;local;unix;ok", *lines]
    (tmp_path / "rows.csv").write_text("\n".join(lines))
    found = local.score(
        tmp_path / "rows.csv", index="frequent", keep=condition, ignore_columns="ok"
    )
    assert "".join(found.src) == kept


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": "event"}, "takes a column, one of"),
        ({"keep": "kind=buy"}, "has no column 'kind'"),
        ({"keep": "event=rent"}, "no 'rent' for the condition.*'view' .45 rows"),
        ({"keep": "event=buy,add_to_cart"}, "no 'add_to_cart'"),
        ({"keep": "event!=veiw"}, "no 'veiw'"),
        ({"dislike": "event=refund"}, "no 'refund'"),
        ({"keep": ["event=buy", "event=view"]}, "The graph is empty.*160 other rows left out"),
        ({"dislike": "event=hidee"}, "no 'hidee'"),
        ({"keep": "event>2"}, "cannot compare by size"),
        ({"keep": "rating>high"}, "takes a number such as"),
        ({"ignore_columns": "evnt"}, "has no column 'evnt'"),
        ({"ignore_columns": "event,time", "repeats": "last"}, "`time_column`"),
    ],
)
def test_a_condition_that_cannot_be_meant_stops(options, message):
    with pytest.raises(InputError, match=message):
        local.score(random_events(0), **options)


def test_the_advised_command_keeps_the_conditions(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = random_events(3).assign(is_new=[0, 1] * 80, is_old=[1, 0] * 80)
    events.to_csv("events.csv", index=False)
    (tmp_path / "job.toml").write_text('keep = ["event=buy,cart", "time>=4"]\nrepeats = "last"\n')
    flags = ["--dislike", "event=hide", "--dislike", "rating<=1", "--ignore-columns", "is_new"]
    flags += ["--ignore-columns", "is_old"]
    advice = cli("evaluate", "events.csv", "--config", "job.toml", "--index", "p3", *flags).out
    _, *command = shlex.split(advice.partition("best recall: ")[2])
    assert "dislikes" in cli(*command).err
    options = {"keep": ["event=buy,cart", "time>=4"], "dislike": ["event=hide", "rating<=1"]}
    expected = local.score(
        events, index="p3", repeats="last", ignore_columns="is_new,is_old", **options
    )
    found = pd.read_parquet("scores").sort_values(["src", "rank"], ignore_index=True)
    assert found.equals(expected)


def test_a_model_remembers_which_repeats_count():
    events = random_events(0)
    model = local.train(events, repeats="last", **OPTIONS)
    expected = local.score(events, model=model, repeats="last", **OPTIONS)
    assert local.score(events, model=model, **OPTIONS).equals(expected)
    with pytest.raises(InputError, match='trained with repeats="last"'):
        local.score(events, model=model, repeats="sum", **OPTIONS)
