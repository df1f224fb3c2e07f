"""`Graph` and `Model`: read once, and asked many things."""

import html
import inspect
import logging
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from reference import Reference, near, random_rows

import pe_spark
from pe_spark import Graph, InputError, Model, local

LINKS = pd.DataFrame(nx.powerlaw_cluster_graph(60, 3, 0.5, seed=1).edges, columns=["src", "dst"])
EVENTS = LINKS.assign(time=1_700_000_000 + 3600 * np.arange(len(LINKS)))


def same(found, expected):
    assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), check_exact=True)


def random_question(draw):
    def nodes():
        return draw.sample(range(60), draw.choice([1, 3, 30]))

    def pairs():
        return [(draw.randrange(60), draw.randrange(61)) for _ in range(draw.choice([2, 50]))]

    question = draw.choice(
        [
            *({"index": name} for name in ("pe3", "ra", "p3", "mi", "popular", "recent")),
            {"index": "rp3", "beta": draw.random()},
            {"index": "pe3", "path_weight": "1/i"},
        ]
    )
    if draw.random() < 0.15:
        return question | {"pairs": pairs()}
    for name, make in {"nodes": nodes, "targets": nodes, "exclude": pairs}.items():
        question |= {name: make()} if draw.random() < 0.35 else {}
    if draw.random() < 0.2:
        return question | {"top": draw.choice([5, 40])}
    question |= draw.choice([{}, {"fill": True}, {"approximate": True, "budget": 8}])
    return question | {"top_k": draw.choice([1, 3, 10]), "include_linked": draw.random() < 0.2}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", [{}, {"half_life": "2d"}, {"dislike": "dst=7"}], ids=str)
def test_any_order_of_questions_gives_the_bits_of_the_functions(seed, kind):
    draw = random.Random(seed)
    questions = [random_question(draw) for _ in range(20)]
    expected = [local.score(EVENTS, **kind, **question) for question in questions]
    order = draw.sample([*range(20)] * 3, 60)
    with Graph(EVENTS, **kind) as graph, ThreadPoolExecutor(1 + 3 * seed) as threads:
        answers = threads.map(lambda number: graph.recommend(**questions[number]), order)
        for number, found in zip(order, answers, strict=True):
            same(found, expected[number])


def test_every_question_has_its_function(data):
    loans, books = data / "loans.csv", {"target_attributes": data / "books.csv"}
    pairs, measured = [("r01", "b04"), ("r02", "nothing")], {"index": "p3,content", "top_k": 3}
    graph = Graph(loans, **books)
    same(graph.evaluate(**measured), local.evaluate(loans, **measured, **books))
    same(
        graph.recommend("r01", index="content"),
        local.score(loans, index="content", nodes=["r01"], **books),
    )
    same(graph.recommend(index="p3"), local.score(loans, index="p3"))
    same(graph.recommend(index="cn"), local.score(loans, index="cn"))
    same(graph.recommend(index="learned"), local.score(loans, index="learned", **books))
    same(graph.score(pairs), local.score(loans, pairs=pairs))
    same(graph.top(7), local.score(loans, top=7))
    same(graph.similar(side="right"), local.score(loans, similar=True, side="right"))
    same(graph.explain("r01", "b04"), local.explain(loans, "r01", "b04"))
    same(graph.stats(), local.stats(loans))
    assert graph.train() == local.train(loans, **books)
    plain = local.train(loans)
    same(graph.recommend(model=plain), local.score(loans, model=plain))


def test_the_input_is_read_once(tmp_path):
    EVENTS.to_csv(file := tmp_path / "events.csv", index=False)
    graph = Graph(file)
    file.unlink()
    same(graph.recommend(7, index="recent"), local.score(EVENTS, nodes=[7], index="recent"))
    assert repr(graph) == "<Graph 'events': 60 nodes, 171 links, plain; embedded>"
    graph.close()
    assert repr(graph).endswith("closed>")
    with pytest.raises(InputError, match="closed"):
        graph.top()


def test_a_table_that_is_changed_later_does_not_change_the_graph():
    events = EVENTS.astype({"time": float}).assign(weight=1.0)
    graph, expected = (make(events, weight_column="weight") for make in (Graph, local.train))
    events.loc[:, ["time", "weight"]] *= 0.5
    assert graph.train() == expected


def test_text_is_an_id_even_if_it_names_a_file(data):
    graph, file = Graph(data / "ten-nodes.csv"), str(data / "ten-nodes.csv")
    assert {*graph.recommend(file, fill=True)["src"]} == {file}


def test_a_question_cannot_change_the_graphs_own_attributes(data):
    graph = Graph(data / "loans.csv", target_attributes=data / "books.csv")
    with pytest.raises(InputError, match="give target_attribute_columns to Graph"):
        graph.recommend(index="content", target_attribute_columns="year")


def test_a_list_that_was_changed_is_read_again():
    graph, targets = Graph(LINKS), [1, 2]
    graph.recommend(targets=targets)
    targets[1] = 3
    assert {*graph.recommend(targets=targets)["dst"]} == {1, 3}


@pytest.mark.parametrize("options", [{}, {"skip_bad_rows": True}], ids=str)
def test_a_bad_time_costs_only_the_questions_that_use_times(options):
    events = EVENTS.assign(time=["soon", *EVENTS["time"].astype(str)[1:]])
    graph = Graph(events, **options)
    same(graph.recommend(), local.score(LINKS))
    if options:
        same(graph.recommend(index="recent"), local.score(EVENTS[1:], index="recent"))
    else:
        with pytest.raises(InputError, match=r"soon.*skip_bad_rows=True"):
            graph.recommend(index="recent")


def test_a_model_is_saved_and_loaded_by_its_path(tmp_path):
    graph = Graph(LINKS)
    graph.train().save(tmp_path / "model.json")
    model = Model.load(tmp_path / "model.json")
    assert isinstance(model, Model) and repr(model).startswith("<Model of 60 nodes, 171 links")
    same(graph.recommend(model=model), local.score(LINKS, index="learned"))
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="is not a model"):
        model.save(tmp_path / "notes")
    with pytest.raises(InputError, match=r"trained on a plain graph.*directed=True"):
        Graph(LINKS, directed=True).recommend(model=model)


KINDS = [
    {},
    {"directed": True},
    {"bipartite": True},
    {"weight_column": "weight"},
    {"weight_column": "weight", "weight_power": 0.5, "directed": True},
]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_a_visitor_gets_the_scores_of_the_rebuilt_graph(kind, seed):
    rows = [row for row in random_rows(seed) if row[0] != row[1]]
    clicked = [*{row[1] for row in rows}][: 1 + 2 * seed]
    weights = {node: 1 + n if "weight_column" in kind else 1 for n, node in enumerate(clicked)}
    rebuilt = [*rows, *((999, node, weight) for node, weight in weights.items())]
    graph, whole = (
        Graph(pd.DataFrame(own, columns=["src", "dst", "weight"]), **kind)
        for own in (rows, rebuilt)
    )
    reference = Reference(rebuilt, **kind)
    for index in reference.indices():
        found, expected = (
            graph.recommend_for(weights, 50, index=index),
            whole.recommend(999, 50, index=index),
        )
        brute = [reference.score(index, *reference.pair(999, node)) for node in found["dst"]]
        assert found["score"].tolist() == near(brute), index
        assert {*found["dst"]} == {*expected["dst"]}, index
        if "weight_column" not in kind:
            same(found, expected.drop(columns="src"))


def test_a_bare_series_of_numbers_is_in_doubt_only_on_a_weighted_graph():
    rows = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 4], "weight": 2})
    links = pd.Series({3: 1, 4: 2})
    same(Graph(rows).recommend_for(links), Graph(rows).recommend_for([1, 2]))
    with pytest.raises(InputError, match="several places"):
        Graph(rows, weight_column="weight").recommend_for(links)


def test_a_visitors_list_obeys_its_options(data, caplog):
    graph, books = Graph(data / "loans.csv"), ["b01", "b02"]
    best = graph.recommend_for(books, index="p3")["dst"].tolist()
    assert graph.recommend_for(books, 2, index="p3", exclude=best[:1])["dst"].tolist() == best[1:3]
    assert graph.recommend_for(books, index="p3", targets=best[2:4])["dst"].tolist() == best[2:4]
    assert graph.recommend_for([*books, "new"], index="p3")["dst"].tolist() == best
    assert "1 of 3 nodes are not in the graph, such as 'new'" in caplog.text
    assert graph.recommend_for("r01", side="right")["src"].str.startswith("r").all()
    popular = graph.recommend(["stranger"], 3, fill=True).drop(columns="src")
    same(graph.recommend_for([], 3, fill=True), popular)
    for index in ("pe3", "sequence"):
        assert graph.recommend_for([], index=index).empty
        assert graph.recommend_for(["new"], index=index).empty
    same(graph.recommend_for(pd.Series(books, [7, 3], name="book")), graph.recommend_for(books))
    for links, options, message in [
        (pd.Series([5, 1], name="rating"), {}, "several places"),
        (books, {"index": "recent"}, "one of: pe3, lp"),
        ("r01", {"index": "learned", "side": "right"}, "on the left only"),
        ({"b01": 2}, {}, "no weights"),
        ({"b01": -1}, {}, "0 or more"),
        (pd.Series(books).value_counts(), {}, "several places"),
        (books, {"index": "cn"}, "cannot use cn on this graph"),
        ([("b01", 1)], {}, "text or a whole number"),
    ]:
        with pytest.raises(InputError, match=message):
            graph.recommend_for(links, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top_k": 3, "top": 3}, "Give only one of `top_k` and `top`."),
        ({"side": "left"}, "`side` applies to a two-sided graph. Add bipartite=True, or drop it."),
        ({"seed": 1}, '`seed` applies to index="learned" without a `model`. Drop it.'),
        ({"max_rows": 5}, "or `nodes`, or max_rows=6.6e+02 to run it anyway."),
        ({"index": "--fill"}, "There is no index '--fill'. Give `index` one of"),
        ({"fill": "no"}, "`fill` takes True or False"),
        ({"index": "pe33"}, "Did you mean 'pe3'?"),
    ],
)
def test_errors_name_keywords(options, message):
    with pytest.raises(InputError) as raised:
        Graph(LINKS).recommend(**options)
    assert message in str(raised.value)


def test_the_log_names_keywords_in_python_and_flags_on_the_command_line(caplog, cli, data):
    with caplog.at_level(logging.INFO, "pe_spark"):
        Graph(data / "loans.csv")
    assert "bipartite=False reads one set" in caplog.text
    assert "--no-bipartite reads one set" in " ".join(cli("stats", data / "loans.csv").err.split())


def test_a_misspelt_keyword_gets_the_nearest_name():
    with pytest.raises(TypeError, match=r"'topk'. Did you mean 'top_k'"):
        local.score(LINKS, topk=3)
    with pytest.raises(TypeError, match="Did you mean 'bipartite'"):
        Graph(LINKS, bipartit=True)
    with pytest.raises(TypeError, match="give it to Graph"):
        Graph(LINKS).recommend(directed=True)
    assert {"index", "exclude"} < {*inspect.signature(Graph.recommend).parameters}


def test_an_evaluation_has_its_runs_and_its_paired_test(cli, data):
    edges = data / "les-miserables.csv"
    found = Graph(edges).evaluate(index="ra,pa", runs=4)
    runs = found.by_run.query("metric == 'recall'").pivot(
        index="run", columns="index", values="value"
    )
    means = found.query("metric == 'recall'").set_index("index")["mean"]
    assert runs[["ra", "pa"]].mean().tolist() == pytest.approx(means.tolist())
    [lead] = found.leads.query("metric == 'recall' and rival == 'pa'").itertuples()
    # Nadeau and Bengio's interval, for 25 of 254 links, with Student's t at 3 degrees of freedom.
    noise = 3.182446 * (runs["ra"] - runs["pa"]).std() * (1 / 4 + 25 / 229) ** 0.5
    assert (lead.lead, lead.noise) == pytest.approx((means["ra"] - means["pa"], noise))
    printed = cli("evaluate", edges, "--index", "ra,pa", "--runs", 4).out
    assert all(line in printed for line in found.summary.splitlines()[:3])
    assert "graph.recommend(index='ra', top_k=10)" in html.unescape(found.report)
    assert type(found.head()) is pd.DataFrame
    assert pickle.loads(pickle.dumps(found)).best_index == "ra"


def test_ids_stay_text_in_a_notebook():
    graph = Graph([("<script>", "b"), ("b", "c")])
    shown = graph.explain("<script>", "c")._repr_html_()
    assert "data:image/svg+xml" in shown and "&lt;script&gt;" in shown and "<script>" not in shown


@pytest.mark.parametrize(
    "way",
    ["driver", *(pytest.param(name, marks=pytest.mark.slow) for name in ("hosts", "joins"))],
    indirect=True,
)
def test_a_graph_on_spark_gives_the_same_bits(way, spark):
    here, engine = Graph(EVENTS), "join" if way.name == "joins" else "auto"
    with pe_spark.Graph(spark.createDataFrame(EVENTS), engine=engine) as graph:
        assert repr(graph).endswith("on Spark>")
        first = graph.recommend([3, 4], 2, index="ra")
        if way.name != "joins":
            same(graph.evaluate(index="ra"), here.evaluate(index="ra"))
            same(graph.recommend_for([3, 4]).toPandas(), here.recommend_for([3, 4]))
        same(graph.top(5, index="ra").toPandas(), here.top(5, index="ra"))
    rows = first.toPandas().sort_values(["src", "rank"], ignore_index=True)
    same(rows, here.recommend([3, 4], 2, index="ra"))
