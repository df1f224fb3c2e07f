"""Each node's ten best by Adamic-Adar, as a practised user of similaripy would write it."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import similaripy

edges, output = sys.argv[1:]
header = 0 if "blogcatalog" in edges else None
a, b = pd.read_csv(edges, sep="\t", comment="#", header=header, dtype=np.int32).to_numpy().T
a, b = a[a != b], b[a != b]
size = max(a.max(), b.max()) + 1
links = sparse.csr_array((np.ones(len(a), np.float32), (a, b)), shape=(size, size))
links = links + links.T
links.data[:] = 1

started = time.perf_counter()
weights = sparse.diags_array(1 / np.log(np.maximum(np.diff(links.indptr), 2), dtype=np.float32))
best = similaripy.dot_product(
    links @ weights,
    links,
    k=10,
    filter_cols=links + sparse.eye_array(size, dtype=np.float32, format="csr"),
    num_threads=len(os.sched_getaffinity(0)),
    verbose=False,
)
Path(output).with_suffix(".seconds").write_text(str(time.perf_counter() - started))
kept = best.data > 0
pd.DataFrame({"src": best.row[kept], "dst": best.col[kept], "score": best.data[kept]}).to_parquet(
    output
)
