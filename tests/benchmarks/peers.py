"""The peers: each gives every node's ten best scores, and shares no code with pe-spark."""

import multiprocessing
import os
import time

import graphs
import numpy as np

K = 10
CORES = len(os.sched_getaffinity(0))
ROWS_AT_ONCE = 128


def entropy_table(degrees, links):
    table = np.empty((len(degrees), len(degrees)))
    for row, degree in enumerate(degrees):
        log_no_link = np.cumsum(np.log1p(-degree / (links - np.arange(degrees[-1]))))
        table[row] = -np.log2(-np.expm1(log_no_link[degrees - 1]))
    return table


def numbered(path):
    ids, ends = np.unique(graphs.load(path), return_inverse=True)
    return ids, ends.reshape(-1, 2)


class Matrices:
    """For adjacency A and entropies W: C = AA, S = WA + AW, and PE3 = S + (SA + CW) / 2 - I."""

    def __init__(self, ids, ends):
        import scipy.sparse as sparse

        degrees, self.classes = np.unique(np.bincount(ends.ravel()), return_inverse=True)
        self.ids, self.table = ids, entropy_table(degrees, len(ends))
        a, b = np.concatenate([ends, ends[:, ::-1]]).T.astype(np.int32)
        self.adjacency = sparse.csr_array((np.ones(len(a)), (a, b)))
        self.entropies = sparse.csr_array((self.table[self.classes[a], self.classes[b]], (a, b)))
        # Stacked, the whole last step is one product: [S C] times [I + A/2; W/2].
        first = sparse.eye_array(len(ids)) + self.adjacency / 2
        self.last_step = sparse.vstack([first, self.entropies / 2], format="csr")

    def two_steps(self, start):
        import scipy.sparse as sparse

        a, w = (matrix[start : start + ROWS_AT_ONCE] for matrix in (self.adjacency, self.entropies))
        return sparse.hstack(
            [w @ self.adjacency + a @ self.entropies, a @ self.adjacency], format="csr"
        )

    def best(self, start, sums):
        found = []
        for node, row in enumerate(sums, start):
            row[node] = row[
                self.adjacency.indices[slice(*self.adjacency.indptr[node : node + 2])]
            ] = 0
            reached = np.flatnonzero(row)
            scores = row[reached] - self.table[self.classes[node]][self.classes[reached]]
            kept = np.partition(scores, -K)[-K:] if len(scores) > K else scores
            found += [(self.ids[node], score) for score in kept]
        return found


_matrices = None


def _scipy_rows(start):
    return _matrices.best(start, (_matrices.two_steps(start) @ _matrices.last_step).toarray())


def _graphblas_rows(start):
    import graphblas

    a, w, last_step = _matrices.in_graphblas
    rows = slice(start, min(start + ROWS_AT_ONCE, a.nrows))
    sums = (w[rows, :].new() @ a).new()
    own = a[rows, :].new()
    sums(graphblas.binary.plus) << own @ w
    both = graphblas.ss.concat([[sums, (own @ a).new()]])
    return _matrices.best(start, (both @ last_step).new().to_dense(fill_value=0.0))


def _by_products(path, rows, prepare=lambda matrices: None):
    """One process a core, so that the selection is parallel too."""
    global _matrices
    ids, ends = numbered(path)
    started = time.perf_counter()
    _matrices = Matrices(ids, ends)
    prepare(_matrices)
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        chunks = pool.map(rows, range(0, len(ids), ROWS_AT_ONCE), chunksize=1)
    return time.perf_counter() - started, np.array([row for chunk in chunks for row in chunk])


def scipy(path):
    import scipy.sparse  # noqa: F401  (loaded before the clock starts)

    return _by_products(path, _scipy_rows)


def graphblas(path):
    import graphblas as library

    library.ss.config["nthreads"] = 1

    def prepare(matrices):
        wanted = matrices.adjacency, matrices.entropies, matrices.last_step
        matrices.in_graphblas = [library.io.from_scipy_sparse(matrix) for matrix in wanted]

    return _by_products(path, _graphblas_rows, prepare)


def _networkit_graph(path):
    import networkit as library

    ids, ends = numbered(path)
    graph = library.Graph(len(ids))
    graph.addEdges(tuple(np.ascontiguousarray(end, np.uint64) for end in ends.T))
    graph.sortEdges()
    tools = library.linkprediction
    # The two tools point into the graph without keeping it alive.
    return ids, graph, tools.MissingLinksFinder(graph), tools.AdamicAdarIndex(graph)


def networkit(path):
    """Its bulk calls, which score each pair once, on all cores."""
    ids, _graph, finder, index = _networkit_graph(path)
    started = time.perf_counter()
    scored = index.runOn(finder.findAtDistance(2))
    rows = np.fromiter(((a, b, s) for (a, b), s in scored), "i4,i4,f8", len(scored))
    del scored
    nodes, scores = np.concatenate([rows["f0"], rows["f1"]]), np.tile(rows["f2"], 2)
    order = np.argsort(nodes, kind="stable")
    groups = np.split(scores[order], np.cumsum(np.bincount(nodes, minlength=len(ids)))[:-1])
    best = [(node, s) for node, own in zip(ids, groups, strict=True) for s in np.sort(own)[-K:]]
    return time.perf_counter() - started, np.array(best)


def self_join(path):
    """PE3 as one would first write it in Spark. A tiny graph warms the session, as for ours."""
    import pandas as pd
    from pyspark.sql import SparkSession, Window
    from pyspark.sql import functions as F

    settings = {
        "spark.driver.memory": "8g",
        "spark.sql.shuffle.partitions": 4 * CORES,
        "spark.sql.execution.arrow.pyspark.enabled": True,
    }
    spark = SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()

    def run(links):
        both = spark.createDataFrame(
            pd.DataFrame(np.concatenate([links, links[:, ::-1]]), columns=["a", "b"])
        )
        both = both.repartition(4 * CORES, "a").cache()
        both.count()
        started = time.perf_counter()
        degrees = both.groupBy("a").count().cache()
        distinct = np.sort([row[0] for row in degrees.select("count").distinct().collect()])
        ka, kb = (grid.ravel() for grid in np.meshgrid(distinct, distinct))
        table = pd.DataFrame({"ka": ka, "kb": kb, "i": entropy_table(distinct, len(links)).ravel()})

        def with_entropy(pairs):
            pairs = pairs.join(degrees.toDF("a", "ka"), "a").join(degrees.toDF("b", "kb"), "b")
            return pairs.join(spark.createDataFrame(table), ["ka", "kb"])

        arcs = with_entropy(both).select("a", "b", "i").repartition(4 * CORES, "a").cache()
        arcs.count()
        two = arcs.toDF("a", "u", "i1").join(arcs.toDF("u", "v", "i2"), "u").where("a != v")
        three = two.join(arcs.toDF("v", "b", "i3"), "v").where("b != a and b != u")
        paths = two.selectExpr("a", "v as b", "i1 + i2 as s").union(
            three.selectExpr("a", "b", "(i1 + i2 + i3) / 2")
        )
        sums = (
            paths.groupBy("a", "b").agg(F.sum("s").alias("s")).join(both, ["a", "b"], "left_anti")
        )
        scores = with_entropy(sums).selectExpr("a", "s - i as score")
        rank = F.row_number().over(Window.partitionBy("a").orderBy(F.desc("score")))
        best = scores.withColumn("rank", rank).where(F.col("rank") <= K).drop("rank").toPandas()
        return time.perf_counter() - started, best.to_numpy()

    run(graphs.power_law(500))
    return run(graphs.load(path))
