"""A graph's home in this process, where scores come back as pandas tables."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import pandas as pd
import pyarrow as pa

from pe_spark._api.given_order import in_given_order, index_of
from pe_spark._base.files import Location, local_location
from pe_spark._base.run_options import RunOptions
from pe_spark._embedded.runner import EmbeddedRunner
from pe_spark._jobs.score import ScoreJob


class InPandas:
    """Implements `Home` with the embedded runner."""

    def __init__(self, running: RunOptions) -> None:
        self.runner = EmbeddedRunner(running)

    def turn(self) -> AbstractContextManager[object]:
        """Returns a context that does nothing, as questions may run side by side."""
        return nullcontext()

    def locate(self, path: str) -> Location:
        """Returns the location of a local path."""
        return local_location(path)

    def frame(self, table: pa.Table) -> pd.DataFrame:
        """Returns the table in pandas."""
        return table.to_pandas(use_threads=False)

    def scores(self, job: ScoreJob, pairs: Any) -> pd.DataFrame:
        """Returns the job's rows, sorted, or in the order and with the index of its `pairs`."""
        rows = job.checked_scores().collect()
        if job.pairs is not None:
            scores = self.frame(in_given_order(rows, job.pairs))
            return scores.set_axis(index_of(pairs, job.pairs.facts))
        return self.frame(rows.sort_by([(name, "ascending") for name in job.order]))
