"""Link prediction as a Spark ML Estimator, which can stand where ALS does."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import HasPredictionCol
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
    MLReadable,
    MLReader,
    MLWritable,
    MLWriter,
)
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DoubleType, StructType

from pe_spark._api.graph import Graph
from pe_spark._api.public import with_keywords
from pe_spark._base.errors import InputError
from pe_spark._base.wording import wording
from pe_spark._graph.lists import NoKnownNodesError
from pe_spark._kernel.indices import LEARNED, check_beta, index_named
from pe_spark._ranker.model import Model as Ranker
from pe_spark._spark.arrow import is_connect
from pe_spark._spark.workspace import Workspace

__all__ = ["LinkPredictor", "LinkPredictorModel"]

_FORMAT_VERSION = 1
_COLUMNS = {
    "srcCol": "source_column",
    "dstCol": "target_column",
    "weightCol": "weight_column",
    "timeCol": "time_column",
}
_OF_THE_GRAPH = _COLUMNS | {
    "bipartite": "bipartite",
    "directed": "directed",
    "weightPower": "weight_power",
    "halfLife": "half_life",
    "scratch": "scratch",
}
"""For each parameter of the graph, the keyword of `Graph`."""
_OF_THE_INDEX = {"index": "index", "beta": "beta"}
_OF_THE_LISTS = {"includeLinked": "include_linked", "recall": "recall"}
_CHANGEABLE, _CHANGEABLE_WITHOUT_RANKER = {"predictionCol", "recall"}, {"beta", "includeLinked"}
"""The parameters that a fitted model may be given anew."""


def _param(name: str, meaning: str, convert: Any = TypeConverters.toString) -> Param[Any]:
    return Param(Params._dummy(), name, meaning, convert)


def _with_params(message: str) -> str:
    """Returns a message with the estimator's parameters in place of flags and keywords."""
    names = {key: name for name, key in (_OF_THE_GRAPH | _OF_THE_LISTS).items()}
    names["skip_bad_rows=True"] = "the DataFrame's dropna or where"
    keyword = rf"(?<!['\w])({'|'.join(names)})\b"
    return re.sub(keyword, lambda found: names[found[0]], with_keywords(message))


class _LinkPredictorParams(HasPredictionCol):
    srcCol = _param("srcCol", "The column of the sources, such as users.")
    dstCol = _param("dstCol", "The column of the targets, such as items.")
    weightCol = _param("weightCol", "The column of the links' weights.")
    timeCol = _param("timeCol", "The column of the links' times.")
    bipartite = _param("bipartite", "Whether the columns are two sides.", TypeConverters.toBoolean)
    directed = _param("directed", "Whether links have a direction.", TypeConverters.toBoolean)
    weightPower = _param("weightPower", "The power of each weight.", TypeConverters.toFloat)
    halfLife = _param("halfLife", "The age that halves a weight, such as 7d.")
    labelCol = _param("labelCol", "Only the rows with 1 in this column, if any, are links.")
    scratch = _param("scratch", "A shared folder, for a session that cannot cache.")
    index = _param("index", "The index to score by, or learned.")
    beta = _param("beta", "The exponent of rp3, or the discount of katz.", TypeConverters.toFloat)
    seed = _param("seed", "The seed for training the ranker.", TypeConverters.toInt)
    includeLinked = _param("includeLinked", "Whether to predict repeats.", TypeConverters.toBoolean)
    recall = _param("recall", "Search for lists only to this recall.", TypeConverters.toFloat)

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(srcCol="src", dstCol="dst", index="pe3", labelCol="label")

    def _value(self, name: str) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def _keywords(self, keyword_of: Mapping[str, str]) -> dict[str, Any]:
        """Returns those of the parameters that have a value, by their keywords."""
        return {key: self._value(name) for name, key in keyword_of.items() if self.isDefined(name)}

    def _graph_of(self, links: DataFrame) -> Graph[DataFrame]:
        # The links are stored already, and a cache would outlive the many models of a search.
        # Connect needs one all the same, as its executors read only what they can store.
        return Graph(links, cache=is_connect(links.sparkSession), **self._keywords(_OF_THE_GRAPH))


@dataclass
class _Fitted:
    """What fitting keeps. The copies of a model share it."""

    links: DataFrame
    ranker: Ranker | None
    params: _LinkPredictorParams

    @cached_property
    def graph(self) -> Graph[DataFrame]:
        return self.params._graph_of(self.links)


class LinkPredictor(
    Estimator["LinkPredictorModel"],
    _LinkPredictorParams,
    DefaultParamsReadable["LinkPredictor"],
    DefaultParamsWritable,
):
    """Fits a `LinkPredictorModel` to a DataFrame in which each row is a link.

    The parameters are `srcCol`, `dstCol`, `weightCol`, `timeCol`, `predictionCol`, `bipartite`,
    `directed`, `weightPower`, `halfLife`, `index`, `beta`, `seed`, `includeLinked`, `recall` and
    `scratch`, which mean what their flags do. With `index="learned"`, fitting trains the ranker.

    A row with 0 in `labelCol` is no link, so that `CrossValidator` can also be given such pairs.
    That column is `label`, if there is one. Its other rows must hold 1, unless it is `weightCol`
    too. `labelCol=""` takes all rows. Other columns are not read.
    """

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def setParams(self, **params: Any) -> Self:
        """Sets parameters by name, and returns this estimator."""
        for name in (name for name in params if not isinstance(getattr(self, name, None), Param)):
            names = ", ".join(param.name for param in self.params)
            raise TypeError(f"LinkPredictor has no parameter {name!r}. It takes: {names}.")
        return self._set(**{name: value for name, value in params.items() if value is not None})

    def setPredictionCol(self, value: str) -> Self:
        """Sets the column that the model's `transform` adds, and returns this estimator."""
        return self._set(predictionCol=value)

    @wording(_with_params)
    def _fit(self, dataset: DataFrame) -> "LinkPredictorModel":
        check_beta(self._value("beta"), [index_named(self._value("index"))])
        self._check_indexed_ids(dataset)
        dataset = self._links_in(dataset)
        columns = [f"`{name}`" for name in self._keywords(_COLUMNS).values()]
        workspace = Workspace(dataset.sparkSession, scratch=self._value("scratch"), is_lazy=True)
        fitted = _Fitted(workspace.stored(dataset.select(*columns)), None, self.copy())
        graph = fitted.graph  # reads the links, so that bad ones stop the fit
        if index_named(self._value("index")).is_learned:
            fitted.ranker = graph.train(
                seed=self._value("seed"), include_linked=self._value("includeLinked")
            )
        else:
            graph._check_index(self._value("index"))
        return self._copyValues(LinkPredictorModel(fitted))

    def _links_in(self, dataset: DataFrame) -> DataFrame:
        """Returns the rows not labelled 0. Raises `InputError` unless the rest are 1 or weights."""
        name = self._value("labelCol")
        if not name or not (name in dataset.columns or self.isSet("labelCol")):
            return dataset
        label = F.expr(f"try_cast(`{name}` as double)")
        if name == self._value("weightCol"):
            return dataset.where(~label.eqNullSafe(0))
        if odd := dataset.where(label.isNull() | ~label.isin(0, 1)).select(f"`{name}`").first():
            raise InputError(
                f"The column {name!r} has {odd[0]!r}, where labelCol takes 1 for a link and 0 for "
                'none. To take every row as a link, set labelCol="".'
            )
        return dataset.where(label == 1)

    def _check_indexed_ids(self, dataset: DataFrame) -> None:
        """Raises `InputError` if `StringIndexer` numbered the ends apart, and no side is stated."""
        ends = [self._value("srcCol"), self._value("dstCol")]
        fields = (field for field in dataset.schema if field.name in ends)
        labels = {tuple(field.metadata.get("ml_attr", {}).get("vals", ())) for field in fields}
        if len(labels) > 1 and not self.isSet("bipartite"):
            raise InputError(
                f"{ends[0]!r} and {ends[1]!r} were indexed apart, so one number means two nodes. "
                "Set bipartite=True, or pass the ids as they are, which need no indexing."
            )


class LinkPredictorModel(Model, _LinkPredictorParams, MLWritable, MLReadable["LinkPredictorModel"]):
    """A graph's links as they were when it was fitted, and any ranker. Saving it stores both.

    `transform` adds to each row the `prediction`, which is the score of its pair. It keeps every
    row, and gives null to one that lacks an id. Under PE and the ranker, an id that the graph lacks
    scores -inf, so evaluate with a metric of ranks, such as the area under the ROC curve.
    """

    def __init__(self, fitted: _Fitted) -> None:
        super().__init__()
        self._fitted = fitted

    def setPredictionCol(self, value: str) -> Self:
        """Sets the column that `transform` adds, and returns this model."""
        return self._set(predictionCol=value)

    def _check_as_fitted(self) -> None:
        """Raises `InputError` if a copy has changed a parameter that the fit depends on."""
        free = _CHANGEABLE | (set() if self._fitted.ranker else _CHANGEABLE_WITHOUT_RANKER)
        for name in (param.name for param in self.params if param.name not in free):
            if self._value(name) != self._fitted.params._value(name):
                raise InputError(f"The model was fitted with another {name}. Fit it again.")

    def recommendForAllNodes(self, k: int) -> DataFrame:
        """Returns each source with its `recommendations`, as ALS does: k of target and `rating`."""
        return self._recommendations(None, k)

    def recommendForNodeSubset(self, nodes: DataFrame, k: int) -> DataFrame:
        """Returns the same for the sources in the column `srcCol` of `nodes` that it knows."""
        try:
            return self._recommendations(nodes.select(self._ends[0].alias("id")).dropna(), k)
        except NoKnownNodesError:
            src, dst = self._fitted.links.select(*self._ends).schema
            best = ArrayType(StructType([dst]).add("rating", DoubleType()))
            columns = StructType([src]).add("recommendations", best)
            return nodes.sparkSession.createDataFrame([], columns)

    @property
    def _ends(self) -> list[Any]:
        return [F.col(f"`{self._value(name)}`") for name in ("srcCol", "dstCol")]

    @property
    def _index(self) -> dict[str, Any]:
        """The keywords that choose the index."""
        self._check_as_fitted()
        if self._fitted.ranker is None:
            return self._keywords(_OF_THE_INDEX)
        return {"model": self._fitted.ranker, "include_linked": self._value("includeLinked")}

    def _recommendations(self, nodes: DataFrame | None, k: int) -> DataFrame:
        rows = self._fitted.graph.recommend(nodes, k, **self._index | self._keywords(_OF_THE_LISTS))
        ranked = F.array_sort(F.collect_list(F.struct("rank", "dst", "score")))
        best = F.transform(
            ranked,
            lambda row: F.struct(
                row["dst"].alias(self._value("dstCol")), row["score"].alias("rating")
            ),
        )
        sources = rows.groupBy(F.col("src").alias(self._value("srcCol")))
        return sources.agg(best.alias("recommendations"))

    def _transform(self, dataset: DataFrame) -> DataFrame:
        prediction, names = self.getPredictionCol(), [self._value("srcCol"), self._value("dstCol")]
        if prediction in dataset.columns:
            raise InputError(f"The rows have a column {prediction!r}. Set another predictionCol.")
        pairs = dataset.select(*self._ends)
        src, dst = (F.trim(end.cast("string")) != "" for end in self._ends)
        scores = self._fitted.graph.score(pairs.dropna().where(src & dst).distinct(), **self._index)
        ends = zip(("src", "dst"), pairs.schema, strict=True)
        scores = scores.select(
            *(F.col(end).cast(field.dataType).alias(field.name) for end, field in ends),
            F.col("score").alias(prediction),
        )
        columns = [f"`{name}`" for name in (*dataset.columns, prediction)]
        return dataset.join(scores, names, "left").select(*columns)

    def write(self) -> MLWriter:
        """Returns the writer that `save` uses."""
        return _Writer(self)

    @classmethod
    def read(cls) -> MLReader["LinkPredictorModel"]:
        """Returns the reader that `load` uses."""
        return _Reader()


def _handle(persistence: Any) -> Any:
    """Returns what Spark's functions for metadata take: the session, or in Spark 3 its context."""
    return persistence.sparkSession if persistence.sparkSession.version >= "4" else persistence.sc


class _Writer(MLWriter):
    def __init__(self, model: LinkPredictorModel) -> None:
        super().__init__()
        self._model = model

    def saveImpl(self, path: str) -> None:
        self._model._check_as_fitted()
        fitted, version = self._model._fitted, {"format_version": _FORMAT_VERSION}
        DefaultParamsWriter.saveMetadata(self._model, path, _handle(self), version)
        fitted.links.write.parquet(f"{path}/links")
        if fitted.ranker is not None:
            content = [(fitted.ranker.to_bytes().decode(),)]
            self.sparkSession.createDataFrame(content, "json string").write.parquet(
                f"{path}/ranker"
            )


class _Reader(MLReader[LinkPredictorModel]):
    def load(self, path: str) -> LinkPredictorModel:
        metadata = DefaultParamsReader.loadMetadata(path, _handle(self))
        if metadata.get("format_version") != _FORMAT_VERSION:
            raise InputError(f"{path} holds no LinkPredictorModel that this pe-spark can read.")
        params, ranker = _LinkPredictorParams(), None
        params._resetUid(metadata["uid"])
        DefaultParamsReader.getAndSetParams(cast(Any, params), metadata)
        if index_named(params._value("index")).name == LEARNED:
            [(content,)] = self.sparkSession.read.parquet(f"{path}/ranker").collect()
            ranker = Ranker.from_bytes(content.encode(), path)
        links = self.sparkSession.read.parquet(f"{path}/links")
        if Workspace(self.sparkSession).can_store:
            params.clear(params.scratch)  # the training job's folder may be gone
        # Stored again, so that the model may be saved over its own files.
        workspace = Workspace(self.sparkSession, scratch=params._value("scratch"), is_lazy=True)
        links = workspace.stored(links)
        model = LinkPredictorModel(_Fitted(links, ranker, params))._resetUid(params.uid)
        return params._copyValues(model)
