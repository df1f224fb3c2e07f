"""Attributes: how they are read, the index `content`, and what the ranker makes of them."""

import json
import logging
import random

import numpy as np
import pandas as pd
import pytest
from reference import assert_best, assert_top_k, once, random_links
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.preprocessing import normalize

import pe_spark
from pe_spark import InputError, local
from pe_spark._attributes import scorer
from pe_spark._evaluation import metrics
from pe_spark._ranker import fitting, folds

LINKS = random_links(3, nodes=30)
NODES = [*sorted({node for link in LINKS for node in link})[2:], 700, 701, 702]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(fitting, "_TREES", 20)
    monkeypatch.setattr(folds, "_MOST_FOLDS", 3)


def table(seed, nodes=NODES):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    tags = [[f"t{int(40 * rng.random() ** 3)}" for _ in range(rng.randrange(6))] for _ in nodes]
    return pd.DataFrame(
        {
            "id": nodes,
            "tags": tags,
            "city": [rng.choice(("Oslo", "Lima", "São Paulo", None)) for _ in nodes],
            "vector": [
                numbers.normal(size=3).round(3) if rng.random() < 0.8 else None for _ in nodes
            ],
        }
    )


def unit_vectors(frame, columns):
    """TF-IDF over the tags and the city, beside the vector, with both parts of one length."""
    parts = []
    if {"tags", "city"} & {*columns}:
        bags = [
            [
                *(row.tags if "tags" in columns else ()),
                *([row.city] if "city" in columns and pd.notna(row.city) else ()),
            ]
            for row in frame.itertuples()
        ]
        parts.append(TfidfVectorizer(analyzer=list).fit_transform(bags).toarray())
    if "vector" in columns:
        parts.append(normalize([np.zeros(3) if own is None else own for own in frame.vector]))
    return dict(zip(frame.id, normalize(np.hstack(parts)), strict=True))


def cosines(vectors, links=LINKS):
    taken = {*links, *((b, a) for a, b in links)}
    found = {(a, b): x @ y for a, x in vectors.items() for b, y in vectors.items() if a != b}
    return {pair: cosine for pair, cosine in found.items() if cosine > 0 and pair not in taken}


@pytest.mark.parametrize(
    "columns", [["tags", "city"], ["city"], ["vector"], ["tags", "vector"]], ids="+".join
)
def test_content_is_the_cosine_of_tf_idf_and_vectors(embedded, columns):
    frame = table(len(columns))
    options = {"index": "content", "attributes": frame, "attribute_columns": columns}
    expected = cosines(unit_vectors(frame, columns))
    lists = embedded.score(LINKS, top_k=3, **options)
    assert_top_k(lists, expected, 3)
    everything = embedded.score(LINKS, all=True, **options)
    assert {row[:2]: row.score for row in everything} == pytest.approx(once(expected), abs=1e-6)
    by_rank = sorted(everything, key=lambda row: (-row.score, row.src, row.dst))
    assert [row[:3] for row in embedded.score(LINKS, top=70, **options)] == [
        row[:3] for row in by_rank[:70]
    ]
    given = embedded.score(LINKS, pairs=[lists[0][:2], (700, 999)], **options)
    assert [row.score for row in given] == [lists[0].score, 0]
    barred, targets = [row[:2] for row in lists[::3]], NODES[::2]
    narrowed = {
        pair: cosine
        for pair, cosine in cosines(unit_vectors(frame, columns), barred).items()
        if pair[1] in targets
    }
    request = {"exclude": barred, "targets": targets, "include_linked": True, "top_k": 2}
    assert_top_k(embedded.score(LINKS, **request, **options), narrowed, 2)
    explained = local.explain(LINKS, *lists[0][:2], **options)
    assert explained.contribution.sum() == pytest.approx(lists[0].score)


@pytest.mark.parametrize("seed", range(3))
def test_the_pruned_search_misses_no_better_target(embedded, seed):
    rng, size = np.random.default_rng(seed), 500
    rows = pd.DataFrame({"node": rng.integers(size, size=9 * size)})
    rows["feature"] = (200 ** rng.random(len(rows))).astype(int)
    rows["value"] = rng.choice([1, 2, -1] if seed else [1], len(rows))
    counts = rows.pivot_table("value", "node", "feature", "sum", fill_value=0)
    rarity = np.log((1 + len(counts)) / (1 + (counts != 0).sum())) + 1
    unit = normalize(counts * rarity)
    matrix = unit @ unit.T - 2 * np.eye(len(unit))
    options = {"index": "content", "attributes": rows, "include_linked": True, "top_k": 5}
    lists = local.score([(0, 1)], **options)
    assert lists.score.to_numpy() == pytest.approx(np.sort(matrix)[:, :-6:-1].ravel(), abs=1e-6)
    rough = local.score([(0, 1)], approximate=True, budget=60, **options).merge(
        lists, on=["src", "dst"]
    )
    assert 0.5 < len(rough) / len(lists) < 1 and rough.score_x.equals(rough.score_y)


@pytest.mark.parametrize("with_tags", [False, True])
def test_many_vectors_are_searched_exactly_unless_asked(cli, tmp_path, monkeypatch, with_tags):
    rng, size = np.random.default_rng(0), 3000
    frame = pd.DataFrame({"id": range(size), "vector": [*rng.normal(size=(size, 8))]})
    frame = frame.assign(tag=[f"{n}x" for n in rng.integers(50, size=size)]) if with_tags else frame
    frame.to_parquet(tmp_path / "vectors.parquet")
    (tmp_path / "links.csv").write_text("src,dst\n0,1\n")
    exact = local.score([(0, 1)], index="content", attributes=frame)
    monkeypatch.setattr(scorer, "ALL_COMPARED_UP_TO", 1000)
    job = (
        "score",
        tmp_path / "links.csv",
        "--index",
        "content",
        "--attributes",
        tmp_path / "vectors.parquet",
    )
    assert local.score([(0, 1)], index="content", attributes=frame).equals(exact)
    assert "Use --approximate" in cli(*job, "--max-paths", 10**6).err
    assert cli(*job, "--approximate", "--budget", 100, "--output", tmp_path / "out").code == 0
    found = len(pd.read_parquet(tmp_path / "out").merge(exact, on=["src", "dst"])) / len(exact)
    manifest = json.loads((tmp_path / "out" / "_manifest.json").read_text())
    assert 0.5 < found < 1 and manifest["recall"] == pytest.approx(found, abs=0.03)
    assert "attributes" in manifest["inputs"]


def written(frame, folder):
    """The same table in every form, with its lists as each would have them."""
    as_text = frame.assign(
        tags=frame.tags.str.join("|"),
        vector=[None if own is None else " ".join(map(str, own)) for own in frame.vector],
    )
    as_text.to_csv(folder / "plain.csv", index=False)
    as_text.to_csv(folder / "indexed.tsv.gz", sep="\t")
    as_text.to_excel(folder / "sheet.xlsx", index=False)
    frame.to_csv(folder / "python.csv", index=False, sep=";", encoding="utf-16")
    frame.to_json(folder / "lines.jsonl", orient="records", lines=True)
    frame.to_parquet(folder / "table.parquet")
    return sorted(folder.iterdir())


def test_every_form_of_a_table_gives_the_same_scores(tmp_path, caplog):
    frame = table(5)
    expected = local.score(LINKS, index="content", attributes=frame)
    others = frame[::-1], frame.set_index("id"), frame.rename(columns={"id": "sku"})
    for source in (*written(frame, tmp_path), *others):
        caplog.clear()
        with caplog.at_level(logging.INFO):
            assert local.score(LINKS, index="content", attributes=source).equals(expected), source
        assert "'tags' as tags, 'city' as a category, 'vector' as a vector of 3" in caplog.text


def test_kinds_are_inferred_and_can_be_corrected(caplog):
    frame = pd.DataFrame(
        {
            "name": ["x", "y", "z", "w"],
            "node": [1, 2, 3, 4],
            "price": ["9.5", "10", "NA", "900"],
            "zip": [10115, 10115, 20095, 20096],
            "born": pd.to_datetime(["2020-01-01", "2020-01-03", None, "1990-05-01"]),
            "about": [
                "東京の寿司屋さん",
                "Ｓｕｓｈｉ, 東京駅の近く",
                "Лучшие СУШИ в городе!",
                "суши and sushi",
            ],
            "is_open": [1, 0, 0, 1],
        }
        | {f"e{n}": np.arange(4) / (n + 3) for n in range(8)}
    )

    def shared(a, b, columns=None):
        rows = local.explain(
            [(1, 9)], a, b, index="content", attributes=frame, attribute_columns=columns
        )
        return {*rows.feature}

    with caplog.at_level(logging.INFO):
        assert shared(1, 2) == {"zip: 10115", "about: 東京"}
    assert (
        "'name' as a category, 'price' as a number, 'zip' as a category, 'born' as a number, "
        "'about' as text, 'is_open' as a number, 0 or 1, 'e0 to e7' as a vector of 8"
    ) in caplog.text
    assert shared(3, 4, "about") == {"about: суши"} and shared(2, 4, ["about"]) == {"about: sushi"}
    assert shared(2, 3, {"is_open": "category"}) == {"is_open: 0"} and not shared(2, 3, "is_open")
    assert shared(1, 2, "about:ignore") == {"zip: 10115"}


def test_near_numbers_are_alike():
    frame = pd.DataFrame({"id": range(200), "age": np.arange(200) ** 2})
    pairs = [(100, other) for other in (101, 105, 115, 190)]
    scores = local.score([(0, 1)], index="content", attributes=frame, pairs=pairs).score
    assert scores.is_monotonic_decreasing and scores[0] > 0.9 and scores[3] == 0


def test_on_two_sides_a_node_is_described_by_its_partners(embedded):
    rng, items = random.Random(0), table(1, nodes=range(12))
    links = sorted({(rng.randrange(8), rng.randrange(10)) for _ in range(25)})
    own = unit_vectors(items, ["tags", "vector"])
    tastes = {user: normalize([sum(own[b] for a, b in links if a == user)])[0] for user, _ in links}
    scores = {
        (a, b): x @ y for a, x in tastes.items() for b, y in own.items() if (a, b) not in links
    }
    options = {"bipartite": True, "index": "content", "target_attributes": items}
    options["target_attribute_columns"] = "city:ignore"
    assert_top_k(
        embedded.score(links, top_k=3, **options), {p: s for p, s in scores.items() if s > 0}, 3
    )
    similar = embedded.score(links, similar=True, side="right", top=9, **options)
    assert_best(similar, once(cosines(own, [])), 9)


def clubs(seed, size=400):
    """Members link within their club, which their tags give away. The last 20 have no link yet."""
    rng = np.random.default_rng(seed)
    a = rng.integers(size - 20, size=3 * size)
    edges = pd.DataFrame({"src": a, "dst": rng.integers(19, size=len(a)) * 20 + a % 20})
    tags = [[f"club{node % 20}", f"mood{rng.integers(30)}"] for node in range(size)]
    return edges, pd.DataFrame({"id": range(size), "tags": tags, "age": rng.random(size)})


def test_the_ranker_serves_newcomers_and_its_model_encodes_new_rows(cli, tmp_path):
    edges, members = clubs(0)
    members["id"], edges = "m" + members.id.astype(str), "m" + edges.astype(str)
    model = local.train(edges, attributes=members[:-10], output=tmp_path / "model.json")
    assert not model.fallback_warnings() and b"m17" not in model.to_bytes()
    lists = local.score(edges, model=tmp_path / "model.json", attributes=members, top_k=3)
    a, b = (lists[end].str[1:].astype(int) for end in ("src", "dst"))
    assert (a >= 380).sum() == 60 and (a % 20 == b % 20)[a >= 380].mean() > 0.9
    assert (
        len(local.score(edges, model=model, attributes=members, targets=["m399"], nodes=["m19"]))
        == 1
    )

    explained = local.explain(edges, "m399", "m19", model=model, attributes=members)
    assert "tags: club19" in {*explained.feature[explained.kind == "attribute"]}
    [given] = local.score(edges, model=model, attributes=members, pairs=[("m399", "m19")]).score
    assert explained.pair_contribution.sum() == pytest.approx(given)
    for attributes, cause in (
        (None, "trained with `attributes`"),
        (members[["id", "tags"]], "another shape"),
    ):
        with pytest.raises(InputError, match=cause):
            local.score(edges, model=model, attributes=attributes)


def test_evaluate_gives_the_recall_of_newcomers():
    edges, members = clubs(1)
    test = [(node, node % 20 + step) for node in range(380, 400) for step in (0, 20)]
    options = {"attributes": members[["id", "tags"]], "top_k": 19}
    rows = local.evaluate(edges, index="ra,content,learned", test=test, **options)
    means = rows.pivot(index="index", columns="metric", values="mean")
    for index in ("content", "learned"):
        listed = local.score(edges, index=index, **options)[["src", "dst"]].values.tolist()
        assert means.recall_cold[index] == pytest.approx(
            np.mean([[*pair] in listed for pair in test])
        )
        assert means.auc[index] > 0.8
    assert (
        means.recall_cold["learned"] > means.recall_cold["content"] > means.recall_cold["ra"] == 0
    )


def test_bad_attributes_name_their_cause(cli, tmp_path):
    links, file = tmp_path / "links.csv", tmp_path / "nodes.csv"
    links.write_text("src,dst\n1,2\n2,3\n")
    good = "id,size\n1,4\n3,5\n"
    causes = {
        ("id,size\n1,4\n1,5\n",): "several rows for 1",
        ("id,v\n1,0.5 1\n2,1.5 2\n3,0.5 1 2\n",): "must all have 2 numbers, but that of 3 has 3",
        ("id,size\na,4\nb,5\n",): "matches no node",
        ("id,size\n1,\n2,NA\n",): "all its values are missing",
        ("id\n1\n",): "needs attributes beside the ids",
        ("id,size\n",): "no rows of attributes",
        ("age,member_no\n3,1\n1,2\n",): "age:id or member_no:id",
        (",member,city\n0,1,x\n1,2,y\n",): "1:id or member:id",
        ("id,size\n01,4\n2,5\n",): "has the id 01 where the graph has 1",
        ("id,feature,value\n1,studio,17\n2,studio,9\n",): "amounts or codes",
        ("id,size\n1,4\n2,big\n", "--attribute-columns", "size:number"): "but has 'big'",
        (good, "--attribute-columns", "sise"): "has no column 'sise'",
        (good, "--attribute-columns", "size:huge"): "A kind after a colon is one of",
        (good, "--target-attributes", file): "second side of a two-sided graph",
        (good, "--engine", "join"): "content needs the kernel",
    }
    for (content, *flags), cause in causes.items():
        file.write_text(content)
        ran = cli("score", links, "--index", "content", "--attributes", file, *flags)
        assert ran.code == 2 and cause in ran.err, content
    assert "Give --attributes" in cli("score", links, "--index", "content").err
    assert "Give --index content or learned" in cli("score", links, "--attributes", file).err
    with pytest.raises(InputError, match="an attribute is a number"):
        local.score(links, index="content", attributes=pd.DataFrame({"id": [1], "x": [{"a": 1}]}))


@pytest.fixture
def on_executors(spark, monkeypatch):
    monkeypatch.setattr("pe_spark._spark.runner.DRIVER_ROWS", 0)
    monkeypatch.setattr("pe_spark._spark.reading.SMALL_BYTES", 0)


def assert_same_on_spark(edges, on_spark, here, **options):
    rows = pe_spark.score(edges, attributes=on_spark, **options).collect()
    expected = local.score(edges, attributes=here, **options)
    assert sorted(map(tuple, rows)) == sorted(expected.itertuples(index=False, name=None))


@pytest.mark.slow
def test_spark_reads_and_scores_on_its_executors_with_the_same_bits(on_executors, tmp_path):
    frame = table(6).assign(since=pd.Timestamp("2024-01-01") + pd.to_timedelta(NODES, "D"))
    written(frame, tmp_path)
    assert_same_on_spark(LINKS, tmp_path / "plain.csv", frame, index="content", fill=True)
    assert_same_on_spark(LINKS, tmp_path / "table.parquet", frame, index="content", top=40)


@pytest.mark.exhaustive
def test_sparks_other_jobs_use_attributes_with_the_same_bits(
    spark, on_executors, tmp_path, monkeypatch
):
    monkeypatch.setattr(folds, "_MOST_FOLDS", 1)
    written(table(6), tmp_path)
    for job, arguments, options in (
        ("explain", NODES[:2], {}),
        ("evaluate", (), {"split": "random", "runs": 1, "fill": True}),
    ):
        options |= {"attributes": tmp_path / "table.parquet", "index": "content"}
        found = getattr(pe_spark, job)(LINKS, *arguments, **options).toPandas()
        expected = pd.DataFrame(getattr(local, job)(LINKS, *arguments, **options))
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)
    edges, members = clubs(2, size=1200)
    members.to_parquet(tmp_path / "members.parquet")
    assert_same_on_spark(
        edges, spark.read.parquet(str(tmp_path / "members.parquet")), members, index="learned"
    )


def content_of(attributes, **options):
    path = [(n, n + 1) for n in range(1, 6)]
    rows = local.score(path, attributes=attributes, index="content", all=True, **options)
    return {(row.src, row.dst) for row in rows.itertuples()}


@pytest.mark.parametrize("column", ["genres", "tag"])
def test_one_cell_in_brackets_leaves_the_other_tags_whole(column):
    cells = ["Children's|War", "(no genres listed)", "War|Noir", "[]", "Noir|Film, old", "old"]
    assert content_of(pd.DataFrame({"id": range(1, 7), column: cells})) == {(1, 3), (3, 5)}


@pytest.mark.parametrize("prices", [["$5", "$1,299", "$2,000"], ["5 €", "1.299 €", "2.000 €"]])
def test_three_digits_in_a_price_are_thousands(prices):
    def scores(cells):
        table = pd.DataFrame({"id": range(1, 7), "price": cells * 2})
        return local.score([(1, 2)], index="content", attributes=table)

    pd.testing.assert_frame_equal(scores(prices), scores([5, 1299, 2000]))


def test_a_vector_may_stand_in_braces():
    cells = pd.Series(["[0.1,-0.5]", "[0.2,-0.9]", "[0.7,0.4]", "[0.8,0.3]"])
    frame = pd.DataFrame({"id": [1, 3, 2, 4], "embedding": cells})
    braced = frame.assign(embedding="{" + cells.str[1:-1] + "}")
    assert content_of(braced) == content_of(frame) == {(1, 3), (2, 4)}


def test_two_spellings_of_a_letter_are_one_category():
    frame = pd.DataFrame({"id": [1, 3, 5], "place": ["caf\u00e9", "cafe\u0301", "cafe"]})
    assert content_of(frame) == {(1, 3)}


def test_the_ids_are_never_a_frames_row_numbers(tmp_path):
    frame, pairs = pd.DataFrame({"sku": [1, 3, 2, 4], "colour": [*"xxyy"]}), {(1, 3), (2, 4)}
    shuffled = frame.iloc[[2, 0, 3, 1]]
    with pytest.raises(InputError, match="1:id or sku:id"):
        content_of(shuffled)
    shuffled.set_index("sku").to_parquet(tmp_path / "indexed.parquet")
    shuffled.to_parquet(tmp_path / "numbered.parquet")
    shuffled.to_csv(tmp_path / "numbered.csv")
    assert content_of(tmp_path / "indexed.parquet") == pairs
    assert content_of(tmp_path / "numbered.parquet") == pairs
    with pytest.raises(InputError, match="1:id or sku:id"):
        content_of(tmp_path / "numbered.csv")
    assert content_of(tmp_path / "numbered.csv", attribute_columns="sku:id") == pairs


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "3", "4", "unknown"], "read as numbers, but has 'unknown'"),
        (["1,200", "5,000", "3"], "but has '1,200'.*about:ignore"),
        (["[{'id': 1}]", "[{'id': 2}]"], "no list of plain values"),
        (["[np.float64(0.5)]", "[np.float64(1.5)]"], "no list of plain values"),
        (["[11 12]", "[11]"], "no list of plain values"),
        (["01/02/2020", "03/04/2020"], "order of day, month and year is unclear"),
        (["[0.1 0.2 0.3 ... 0.7 0.8 0.9]"] * 3, "no finite number"),
        (["$12.50", "9%", "$3.00"], r"mixes \$ with %"),
        (['c("Sea", "Law")', "Sea"], "as R or NumPy prints them"),
        (["Москва", "Казань", "Самара"], "encoding="),
    ],
)
def test_values_that_would_be_misread_stop_the_job(tmp_path, cells, message):
    frame = pd.DataFrame({"id": range(1, len(cells) + 1), "about": cells})
    frame.to_csv(tmp_path / "about.csv", index=False, encoding="cp1251")
    with pytest.raises(InputError, match=message):
        content_of(tmp_path / "about.csv")


CLEAN = "id,genre,price\n1,Sea,4.5\n2,Law,1250.5\n3,Sea,4.5\n4,,1250.5\n"


@pytest.mark.parametrize(
    "content",
    [
        "Stock list,,\n,,\n" + CLEAN,
        "id;genre;price\n1;Sea;4,5\n2;Law;1.250,5\n3;Sea;4,5\n4;\\N;1.250,5\n",
        "1::Sea::4.5\n2::Law::1250.5\n3::Sea::4.5\n4::::1250.5\n",
        "price,genre,ID\n4.5,Sea,1\n1250.5,Law,2\n4.5,Sea,3\n1250.5,NULL,4\n",
        CLEAN.replace("3,Sea", "3,SEA"),
        CLEAN.replace("4.5", "$4.50").replace("1250.5", '"$1,250.50"'),
        CLEAN.replace(",", ";").replace("4.5", "4,50 €").replace("1250.5", "1.250,50\xa0€"),
        CLEAN + "1,Sea,4.5\n2,Law,1250.5\n3,Sea,4.5\n4,,1250.5\n",
        "id:token\tgenre:token_seq\tprice:float\n" + CLEAN.partition("\n")[2].replace(",", "\t"),
    ],
)
def test_a_table_is_read_as_links_are(tmp_path, content):
    def scores(text):
        (tmp_path / "nodes").write_text(text)
        return local.score([(1, 2), (3, 4)], index="content", attributes=tmp_path / "nodes")

    expected = scores(CLEAN)
    assert expected.score.round(6).tolist()[::2] == [1, 1] and len(expected) == 4
    pd.testing.assert_frame_equal(scores(content), expected, atol=1e-6)


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"])
def test_dates_are_numbers_in_any_spelling(form):
    dates = pd.to_datetime(["2020-01-13", "2020-02-01", "2020-01-02", "2021-06-30"] * 3)
    stamped = pd.DataFrame({"id": range(1, 13), "released": dates})
    spelled = stamped.assign(released=dates.strftime(form))
    found, expected = (
        local.score([(1, 4)], index="content", attributes=t) for t in (spelled, stamped)
    )
    pd.testing.assert_frame_equal(found, expected)


def test_a_nodes_rows_are_merged():
    tags = pd.DataFrame({"id": [1, 2, 3, 4], "genre": ["a|b", "a", "b|c", "c"], "city": [*"xxyy"]})
    rows = tags.assign(genre=tags.genre.str.split("|")).explode("genre").reset_index(drop=True)
    merged, whole = (local.score([(1, 4)], index="content", attributes=t) for t in (rows, tags))
    pd.testing.assert_frame_equal(merged, whole)


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ({"brand_id": [17.0, 18, 17, 18]}, None),
        ({"brand:token": [17, 18, 17, 18]}, None),
        ({"feature": ["brand"] * 4, "value": [17, 18, 17, 18]}, "value:category,*"),
    ],
)
def test_codes_are_not_amounts(caplog, table, columns):
    with caplog.at_level(logging.INFO):
        found = content_of(pd.DataFrame({"id": [1, 2, 3, 4], **table}), attribute_columns=columns)
    assert found == {(1, 3), (2, 4)} and "as a number" not in caplog.text


def test_the_attributes_of_items_never_go_to_users():
    links, items = pd.DataFrame({"user": [1, 2], "item": [2, 1]}), {"movieId": [1], "genre": ["a"]}
    with pytest.raises(InputError, match="`target_attributes` for the targets"):
        local.score(links, index="content", attributes=pd.DataFrame(items))


def test_a_model_reads_the_same_tags_however_they_are_written():
    lists = pd.DataFrame({"id": NODES, "tags": [["a b", "c", f"t{n % 3}"] for n in NODES]})
    model = local.train(LINKS, attributes=lists)
    for written in (lists, *(lists.assign(tags=lists.tags.map(mark.join)) for mark in "|;")):
        shared = local.explain(LINKS, 700, 701, attributes=written, model=model, top=100)
        assert "a b" in shared.to_csv()
        assert "t1" not in shared.to_csv()


@pytest.mark.parametrize("kind", [{}, {"directed": True}, {"bipartite": True}])
@pytest.mark.parametrize("exact_pairs", [0, metrics.EXACT_PAIRS])
def test_nodes_with_only_attributes_do_not_flatter_auc(kind, exact_pairs, monkeypatch):
    monkeypatch.setattr(metrics, "EXACT_PAIRS", exact_pairs)
    links = [(a, b) for a in range(20) for b in range(a) if a * b % 7 < 3]
    options = {"split": "random", "runs": 2, **kind}
    without = local.evaluate(links, index="pe3,popular", **options)
    attributes = table(0, range(-30, 60))
    beside = local.evaluate(links, index="pe3,popular,content", attributes=attributes, **options)
    both = without.merge(beside, on=["index", "metric"]).query("metric in ('auc', 'auc_known')")
    assert len(both) >= 4
    assert both.mean_x.tolist() == both.mean_y.tolist()
