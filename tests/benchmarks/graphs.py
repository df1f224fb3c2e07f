"""The graphs that benchmarks run on."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

REAL = {
    "enron": "large/email-Enron.txt.gz",
    "slashdot": "large/soc-Slashdot0902.txt.gz",
    "blogcatalog": "large/blogcatalog.tsv.gz",
    "gowalla": "two-sided/gowalla/train.tsv.gz",
    "polblogs": "paper/polblogs.tsv",
    "yeast": "paper/yeast.tsv",
}
POWER_LAW = {
    f"{millions:g}M": int(millions * 10**6) for millions in (0.024, 0.1, 1, 4, 10, 20, 100)
}


def _keys_of(a, b):
    keys = np.sort((np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b))[a != b])
    return keys[np.diff(keys, prepend=-1) != 0]


def _links_of(keys):
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def distinct_links(pairs):
    return _links_of(_keys_of(*pairs.T))


def power_law(links, seed=1):
    """Chung-Lu with exponent 2.5 and mean degree 10. A fifth of the links close triangles."""
    rng = np.random.default_rng(seed)
    nodes = links // 5
    weights = np.cumsum(np.arange(1, nodes + 1) ** (-1 / 1.5))
    ends = np.searchsorted(weights, rng.random((int(links * 0.8), 2)) * weights[-1])
    keys = _keys_of(*ends.T)

    arcs = _links_of(keys)
    arcs = np.concatenate([arcs, arcs[:, ::-1]])
    arcs = arcs[np.argsort(arcs[:, 0], kind="stable")]
    offsets = np.searchsorted(arcs[:, 0], np.arange(nodes + 1))
    while len(keys) < links:
        start, middle = arcs[rng.integers(len(arcs), size=links - len(keys))].T
        closing = _keys_of(start, arcs[rng.integers(offsets[middle], offsets[middle + 1]), 1])
        places = keys.searchsorted(closing)
        is_new = keys.take(places, mode="clip") != closing
        keys = np.insert(keys, places[is_new], closing[is_new])
    return rng.permutation(nodes)[_links_of(keys)]


def power_law_in_parts(folder, links, nodes, parts):
    """Chung-Lu with exponent 2.5, as Parquet files that are drawn one by one. A few rows repeat."""
    low, high = 0.5 ** (1 / 3), (nodes + 0.5) ** (1 / 3)

    def write(part):
        chances = np.random.default_rng([1, part]).random((2, links // parts))
        roots = low + chances * (high - low)
        ranks = (roots * roots * roots - 0.5).astype(np.int64).clip(0, nodes - 1)
        # Multiplying by a prime scatters the hubs over the ids.
        src, dst = ranks * 2_654_435_761 % nodes
        file = folder / f"part-{part:04}.parquet"
        pq.write_table(pa.table({"src": src, "dst": dst}), file, use_dictionary=False)

    folder.mkdir()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(write, range(parts)))
    return folder


def events(rows, users=200_000, items=100_000, days=180, seed=1):
    """Timed purchases. Seven in ten are of a user's twenty favourites, and the rest trend."""
    rng = np.random.default_rng(seed)
    user, time = (users * rng.random(rows) ** 2).astype(int), np.sort(rng.random(rows)) * days
    favourites = (items * rng.random((users, 20)) ** 3).astype(int)
    trending = (items * rng.random(rows) ** 6 + 20 * time.astype(int)).astype(int) % items
    item = np.where(rng.random(rows) < 0.7, favourites[user, rng.integers(20, size=rows)], trending)
    stamps = (1.7e9 + 86_400 * time).astype(int)
    return pd.DataFrame(
        {"user": user, "item": item, "amount": rng.integers(1, 5, rows), "time": stamps}
    )


def attributes(nodes, kind, seed=1):
    """30 tags for each node, or a vector of 64. Nodes fall into topics of about 200 each.

    Half of the tags follow Zipf's law over 100,000, and half are among the topic's own 60. A vector
    is its topic's centre plus as much noise.
    """
    rng = np.random.default_rng(seed)
    topics = rng.integers(nodes // 200, size=nodes)
    if kind == "vectors":
        centres = rng.standard_normal((nodes // 200, 64), np.float32)
        values = centres[topics] + rng.standard_normal((nodes, 64), np.float32)
    else:
        own = rng.integers(100_000, size=(nodes // 200, 60))[
            topics[:, None], rng.integers(60, size=(nodes, 15))
        ]
        values = np.hstack([own, (100_000 ** rng.random((nodes, 15))).astype(int)])
    lists = pa.ListArray.from_arrays(np.arange(nodes + 1) * values.shape[1], values.ravel())
    return pa.table({"id": np.arange(nodes), kind: lists})


def path_of(name, folder):
    """The file of a named graph, made in `folder` if it is synthetic."""
    if name in REAL:
        return Path(os.environ["PE_SPARK_NETWORKS"]) / REAL[name]
    if name not in POWER_LAW:
        return Path(__file__).parents[2] / "data" / f"{name}.csv"
    path = folder / f"power-law-{name}.parquet"
    if not path.exists():
        links = pd.DataFrame(power_law(POWER_LAW[name]), columns=["src", "dst"])
        links.to_parquet(path, row_group_size=1_000_000)
    return path


def load(path):
    """The distinct links of a benchmark file, without the product's help."""
    if str(path).endswith(".parquet"):
        return distinct_links(pd.read_parquet(path).to_numpy())
    header = 0 if "blogcatalog" in str(path) else None
    return distinct_links(pd.read_csv(path, sep=r"\s+", comment="#", header=header).to_numpy())
