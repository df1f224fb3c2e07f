"""Each user's twenty best items by similaripy's P3alpha, with alpha 1.

The similarities between items are kept whole, since cutting them would give other lists.
"""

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
visits = sparse.csr_array((np.ones(len(users), np.float32), (users, items)))

started = time.perf_counter()
# P3alpha's two transition matrices. SciPy multiplies them without a cut, which similaripy needs.
to_users, to_items = (
    similaripy.normalization.normalize(m, norm="l1") for m in (visits.T.tocsr(), visits)
)
best = similaripy.dot_product(
    visits,
    to_users @ to_items,
    k=20,
    filter_cols=visits,
    num_threads=len(os.sched_getaffinity(0)),
    verbose=False,
)
Path(output).with_suffix(".seconds").write_text(str(time.perf_counter() - started))
kept = best.data > 0
pd.DataFrame({"src": best.row[kept], "dst": best.col[kept], "score": best.data[kept]}).to_parquet(
    output
)
