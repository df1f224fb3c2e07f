"""The index `sequence` against its definition, and the ranker that learns from order."""

import itertools
import random
from collections import Counter, defaultdict

import pandas as pd
import pytest
from reference import assert_top_k, near

from pe_spark import Graph, InputError, local

ON_SPARK = [pytest.param(name, marks=pytest.mark.slow) for name in ("driver", "hosts")]


def events(seed, users=30, items=40):
    """With repeats, events of one time, single visits and histories longer than the window."""
    rng, rows = random.Random(seed), []
    for user in range(users):
        length = rng.choice((1, 2, 5, 9, 55))
        rows += [
            (user, 100 + rng.randrange(items), rng.randrange(2 * length)) for _ in range(length)
        ]
    rng.shuffle(rows)
    return pd.DataFrame(rows, columns=["user", "item", "time"])


class Definition:
    def __init__(self, rows):
        self.histories = defaultdict(list)
        for user, item, time in rows:
            self.histories[user].append((item, time))
        self.items = {user: {item for item, _ in own} for user, own in self.histories.items()}
        self.sources = Counter(item for own in self.items.values() for item in own)
        self.follows = defaultdict(Counter)
        for user, history in self.histories.items():
            times = [time for _, time in history]
            step = {t: sum(s < t for s in times) + times.count(t) / 2 for t in times}
            for (i, first), (j, second) in itertools.product(history, repeat=2):
                if i != j and 0 < abs(d := step[second] - step[first]) <= 20:
                    self.follows[i, j][user] += abs(d) ** -0.7 * (1 if d > 0 else 0.25)

    def parts(self, user, j):
        """What each of the user's items brings."""
        found, history = Counter(), self.histories[user]
        for i, time in history:
            age = sum(later > time for _, later in history)
            others = sum(value for v, value in self.follows[i, j].items() if v != user)
            if age < 20 and others:
                found[i] += (1 + age) ** -1.5 * self.sources[i] ** -0.5 * others
        return found

    def candidates(self, linked=False):
        pairs = itertools.product([*self.items], self.sources)
        return {
            (user, j): sum(parts.values())
            for user, j in pairs
            if user != j
            and (linked or j not in self.items[user])
            and (parts := self.parts(user, j))
        }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("linked", [False, True])
def test_lists_are_those_of_the_definition(embedded, seed, linked):
    rows = events(seed)
    found = embedded.score(rows, index="sequence", top_k=7, include_linked=linked)
    assert_top_k(found, Definition(rows.values).candidates(linked), 7)


def test_one_set_of_nodes_has_a_history_at_each_end(embedded):
    rows = events(3, items=25).assign(item=lambda it: it["item"] - 100)
    rows = rows[rows.user != rows["item"]].set_axis(["src", "dst", "time"], axis=1)
    both_ways = [*rows.values, *rows[["dst", "src", "time"]].values]
    found = embedded.score(rows, index="sequence", top_k=4)
    assert_top_k(found, Definition(both_ways).candidates(), 4)
    directed = embedded.score(rows, index="sequence", top_k=4, directed=True)
    assert_top_k(directed, Definition(rows.values).candidates(), 4)


def test_neither_rows_nor_ids_give_events_of_one_time_an_order():
    rows = events(4)
    mirrored = rows.assign(item=1000 - rows["item"])[::-1]
    scores = local.score(rows, index="sequence", all=True).set_index(["src", "dst"]).score
    others = local.score(mirrored, index="sequence", all=True)
    others = others.assign(dst=1000 - others.dst).set_index(["src", "dst"]).score
    assert others.to_dict() == pytest.approx(scores.to_dict(), rel=1e-12)


def test_pairs_reasons_explanations_and_similar_items():
    rows = events(5)
    definition, graph = Definition(rows.values), Graph(rows)
    pairs = [(user, item) for user in (0, 1, 2, 3, 999) for item in range(100, 141)]
    scored = graph.score(pairs, index="sequence", reasons=2)
    for user, item, score, reasons in scored.values:
        parts = definition.parts(user, item)
        assert score == near(sum(parts.values()))
        assert [parts[it] for it in reasons] == near(sorted(parts.values(), reverse=True)[:2])
    user, item, *_ = scored.loc[scored.score.idxmax()]
    explained = graph.explain(user, item, index="sequence").query("kind == 'feature'")
    brought = dict(zip(explained.feature.astype(int), explained.contribution, strict=True))
    assert brought == near(dict(definition.parts(user, item)))

    following = {
        (i, j): sum(by_user.values()) / definition.sources[i] ** 0.5
        for (i, j), by_user in definition.follows.items()
        if by_user
    }
    similar = graph.similar(side="right", index="sequence", top_k=3)
    assert_top_k(list(similar.itertuples(index=False)), following, 3)


def test_a_visitor_gets_the_list_of_a_user_with_that_history():
    rows, visit = events(6), [105, 131, 105, 777, 110]
    joined = pd.concat([rows, pd.DataFrame({"user": 500, "item": visit, "time": range(5)})])
    expected = local.score(joined, index="sequence", nodes=[500])
    found = Graph(rows).recommend_for(visit, index="sequence")
    assert found.dst.tolist() == expected.dst.tolist() and len(found) == 10
    assert found.score.tolist() == pytest.approx(expected.score.tolist())


def test_it_asks_for_times():
    with pytest.raises(InputError, match="time_column"):
        local.score(events(0)[["user", "item"]], index="sequence")
    with pytest.raises(InputError, match="next_item"):
        local.score(events(0), index="p3", next_item=True)


def chains(users=900):
    """Each user goes round a ring of items, one way, so only order tells the next item."""
    rng = random.Random(0)
    starts = [(rng.randrange(60), rng.randrange(1000)) for _ in range(users)]
    rows = [
        (user, (first + step) % 60, time + step)
        for user, (first, time) in enumerate(starts)
        for step in range(rng.randint(4, 7))
    ]
    return pd.DataFrame(rows, columns=["user", "item", "time"])


def test_the_last_item_is_found_by_order_and_next_item_is_advised():
    found = local.evaluate(chains(), split="last", index="p3,sequence,learned", top_k=1)
    recall = found.query("metric == 'recall'").set_index("index")["mean"]
    assert recall["p3"] < 0.7 and recall["sequence"] > 0.95 and recall["learned"] > 0.95
    assert "next_item=True" in local.evaluate(chains(200), split="last", index="learned").report


@pytest.mark.parametrize("way", ON_SPARK, indirect=True)
def test_spark_gives_the_same_bits(way, embedded):
    for rows, options in [
        (events(7), {"index": "sequence", "include_linked": True}),
        (chains(300), {"index": "learned", "next_item": True, "top_k": 3}),
    ]:
        assert sorted(way.score(rows, **options)) == sorted(embedded.score(rows, **options))
