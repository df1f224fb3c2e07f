"""Single questions to a graph that is already loaded, as a notebook or a service asks them."""

import time

import numpy as np
import pandas as pd
from reporting import judge, path
from scipy import sparse

import pe_spark

QUESTIONS = 500


def _milliseconds(label, ask, questions):
    """The median, after a first question that prepares what the others reuse."""
    times = []
    for question in [questions[0], *questions]:
        started = time.perf_counter()
        ask(question)
        times.append(1000 * (time.perf_counter() - started))
    median, slow = np.percentile(times[1:], [50, 95])
    print(f"  {label:42} median {median:6.2f} ms   95% {slow:6.2f} ms   first {times[0]:6.0f} ms")
    return median


def one_node():
    """One node's top 10 from a loaded Slashdot"""
    graph = pe_spark.Graph(path("slashdot"))
    nodes = np.random.default_rng(0).choice(82_168, QUESTIONS, replace=False).tolist()
    judge("milliseconds", _milliseconds("pe3", graph.recommend, nodes), at_most=3)
    model = graph.train()
    learned = _milliseconds("a model", lambda node: graph.recommend(node, model=model), nodes)
    judge("milliseconds", learned, at_most=10)


def one_visitor():
    """One user's top 20 on Gowalla, and that of a visitor with three places, beside implicit"""
    from implicit.als import AlternatingLeastSquares
    from implicit.nearest_neighbours import CosineRecommender
    from threadpoolctl import threadpool_limits

    links = pd.read_csv(path("gowalla"), sep="\t")
    matrix = sparse.csr_matrix((np.ones(len(links), np.float32), (links["user"], links["item"])))
    random = np.random.default_rng(0)
    users = random.choice(matrix.shape[0], QUESTIONS, replace=False).tolist()
    visits = [random.choice(matrix[user].indices, 3, replace=False).tolist() for user in users]

    def row_of(places):
        return sparse.csr_matrix((np.ones(3, np.float32), places, [0, 3]), (1, matrix.shape[1]))

    started = time.perf_counter()
    graph = pe_spark.Graph(links, bipartite=True)
    print(f"  pe-spark loads in {time.perf_counter() - started:.1f} s")
    _milliseconds("p3, a user", lambda user: graph.recommend(user, 20, index="p3"), users)
    _milliseconds("p3, a visitor", lambda own: graph.recommend_for(own, 20, index="p3"), visits)
    with threadpool_limits(1, "blas"):
        peers = {"ALS": AlternatingLeastSquares(64, random_state=0), "kNN": CosineRecommender(100)}
        for name, peer in peers.items():
            started = time.perf_counter()
            peer.fit(matrix, show_progress=False)
            print(f"  implicit's {name} fits in {time.perf_counter() - started:.1f} s")

            def known(user, peer=peer):
                return peer.recommend(user, matrix[user], 20)

            def new(places, peer=peer):
                return peer.recommend(0, row_of(places), 20, recalculate_user=True)

            _milliseconds(f"implicit's {name}, a user", known, users)
            _milliseconds(f"implicit's {name}, a visitor", new, visits)
