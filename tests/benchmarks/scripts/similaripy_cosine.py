"""Each item's ten most similar items by similaripy's cosine."""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sparse
import similaripy

edges, output = sys.argv[1:]
users, items = pd.read_csv(edges, sep="\t", dtype=np.int32).to_numpy().T
visitors = sparse.csr_array((np.ones(len(users), np.float32), (items, users)))

started = time.perf_counter()
# An item is most similar to itself. Asking for one more is quicker than filtering it out.
best = similaripy.cosine(visitors, k=11, num_threads=len(os.sched_getaffinity(0)), verbose=False)
Path(output).with_suffix(".seconds").write_text(str(time.perf_counter() - started))
kept = (best.data > 0) & (best.row != best.col)
pd.DataFrame({"src": best.row[kept], "dst": best.col[kept], "score": best.data[kept]}).to_parquet(
    output
)
