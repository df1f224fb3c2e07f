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
POWER_LAW = {f"{millions:g}M": int(millions * 10**6) for millions in (0.1, 1, 4, 10, 20, 100)}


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
