"""The Estimator, where ALS would stand."""

import networkx as nx
import pandas as pd
import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.ml.feature import SQLTransformer, StringIndexer
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from reference import Reference, near, random_rows

from pe_spark import InputError, local
from pe_spark.ml import LinkPredictor, LinkPredictorModel

ROWS = random_rows(3)
LINKS = pd.DataFrame(nx.powerlaw_cluster_graph(200, 4, 0.8, seed=1).edges, columns=["src", "dst"])


def test_a_model_scores_rows_and_recommends_as_als_does(spark):
    events = spark.createDataFrame(ROWS, "user int, item int, stars string")
    model = LinkPredictor(srcCol="user", dstCol="item", index="p3", bipartite=True).fit(events)
    best = local.score([own[:2] for own in ROWS], bipartite=True, index="p3", top_k=2)
    user, item = best.loc[0, ["src", "dst"]].astype(int).tolist()
    asked = [(user, item, "a"), (user, item, "b"), (None, 1, "c")]
    rows = model.transform(spark.createDataFrame(asked, "user long, item long, note string"))
    assert rows.columns == ["user", "item", "note", "prediction"]
    reference = Reference(ROWS, bipartite=True)
    expected = reference.score("p3", *reference.pair(user, item))
    first, again, without_id = (row.prediction for row in rows.orderBy("note").collect())
    assert expected and [first, again] == near([expected] * 2) and without_id is None

    [row] = model.recommendForNodeSubset(events.where(f"user = {user}"), 2).collect()
    expected = best.query(f"src == {row.user}")[["dst", "score"]].values.tolist()
    assert [[own.item, own.rating] for own in row.recommendations] == expected
    for nobody in (events.limit(0), spark.createDataFrame([(999,)], "user int")):
        empty = model.recommendForNodeSubset(nobody, 2)
        assert empty.columns == ["user", "recommendations"] and not empty.collect()
    with pytest.raises(TypeError, match="no parameter 'userCol'"):
        LinkPredictor(userCol="user")


@pytest.mark.slow
def test_what_als_users_bring_is_not_misread(spark, data, tmp_path):
    rated = spark.createDataFrame(LINKS.assign(label=1.0 + LINKS.index % 5))
    with pytest.raises(InputError, match="labelCol"):
        LinkPredictor().fit(rated)
    model = LinkPredictor(weightCol="label", scratch=str(tmp_path / "scratch")).fit(rated)
    assert model.recommendForAllNodes(1).count() == 200
    path = [(1, 2, 1.0), (2, 3, 2.0), (1, 3, 0.0)]
    weighted = LinkPredictor(index="cn", weightCol="label").fit(
        spark.createDataFrame(path, ["src", "dst", "label"])
    )
    assert {row.src for row in weighted.recommendForAllNodes(1).collect()} == {1, 3}
    with pytest.raises(InputError, match="another index"):
        model.transform(rated, {model.index: "cn"})
    model.save(str(tmp_path / "model"))
    loaded = LinkPredictorModel.load(str(tmp_path / "model"))
    rows = loaded.transform(spark.createDataFrame([("", "1")], "src string, dst string"))
    assert not loaded.isSet("scratch") and rows.first().prediction is None

    indexer = StringIndexer(inputCols=["reader", "book"], outputCols=["src", "dst"])
    loans = spark.read.csv(str(data / "loans.csv"), header=True)
    for params, message in [
        ({"index": "ra"}, "Give `?index`? one of"),
        ({"index": "sequence"}, "name it with `timeCol`"),
        ({"halfLife": "7d"}, "name it with `timeCol`"),
    ]:
        with pytest.raises(InputError, match=message):
            LinkPredictor(srcCol="reader", dstCol="book", **params).fit(loans)
    with pytest.raises(InputError, match="with the DataFrame's dropna"):
        LinkPredictor().fit(spark.createDataFrame([(1, 2), (2, None)], "src int, dst int"))
    with pytest.raises(InputError, match="indexed apart"):
        Pipeline(stages=[indexer, LinkPredictor(index="p3")]).fit(loans)


@pytest.mark.slow
def test_a_pipeline_with_the_ranker_is_saved_and_loaded(spark, tmp_path):
    LINKS.to_parquet(file := tmp_path / "links.parquet")
    stages = [SQLTransformer(statement="SELECT * FROM __THIS__"), LinkPredictor(index="learned")]
    Pipeline(stages=stages).save(str(tmp_path / "pipeline"))
    fitted = Pipeline.load(str(tmp_path / "pipeline")).fit(spark.read.parquet(str(file)))
    file.unlink()
    fitted.save(str(tmp_path / "model"))
    PipelineModel.load(str(tmp_path / "model")).write().overwrite().save(str(tmp_path / "model"))
    loaded, pairs = PipelineModel.load(str(tmp_path / "model")), [(n, n + 9) for n in range(50)]
    rows = loaded.transform(spark.createDataFrame(pairs, "src long, dst long")).orderBy("src")
    expected = local.score(LINKS, pairs=pairs, index="learned")["score"]
    assert [row.prediction for row in rows.collect()] == expected.tolist()
    assert loaded.stages[-1].recommendForAllNodes(3).count() == 200


@pytest.mark.slow
def test_cross_validation_chooses_the_better_index(spark, tmp_path):
    unlinked = pd.DataFrame([*nx.non_edges(nx.from_pandas_edgelist(LINKS, "src", "dst"))][::25])
    rows = pd.concat([LINKS.assign(label=1.0), unlinked.set_axis(["src", "dst"], axis=1)]).fillna(0)
    predictor = LinkPredictor()
    grid = ParamGridBuilder().addGrid(predictor.index, ["lhn", "ra"]).build()
    evaluator = BinaryClassificationEvaluator(rawPredictionCol="prediction")
    search = CrossValidator(
        estimator=predictor, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2, parallelism=2
    )
    found = search.fit(spark.createDataFrame(rows))
    assert 0.6 < found.avgMetrics[0] < found.avgMetrics[1]
    found.save(str(tmp_path / "search"))
    best = CrossValidatorModel.load(str(tmp_path / "search")).bestModel
    assert isinstance(best, LinkPredictorModel) and best.getOrDefault("index") == "ra"
