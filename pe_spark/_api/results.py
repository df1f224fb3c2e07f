"""The pandas tables that `evaluate` and `explain` return, which also show inline in a notebook.

Whatever is computed from one, such as a slice, is a plain DataFrame.
"""

import base64
import html
import typing
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from pe_spark._api.public import with_keywords
from pe_spark._base.wording import wording
from pe_spark._evaluation.results import Lead, Results, TypeMetric

_REPORT_HEIGHT = "48rem"


class Evaluation(pd.DataFrame):  # type: ignore[misc]
    """A pandas table with a row for each index and metric. A notebook shows it as the report."""

    _metadata: typing.ClassVar = ["_results"]
    _results: Results

    @classmethod
    def _of(cls, results: Results) -> "Evaluation":
        table = cls(table_of(results.rows()).to_pandas())
        table._results = results
        return table

    @property
    def best_index(self) -> str:
        """The name of the index whose lists have the best recall."""
        return self._results.best_index

    @property
    def summary(self) -> str:
        """The sentences that the command line prints: the split, the best index and its lead."""
        results = self._results
        with wording(with_keywords):
            on_pairs = [results.auc_answer()] if results.pair_labels else []
            return "\n".join([results.protocol(), results.answer(), *on_pairs, *results.remarks()])

    @property
    def by_run(self) -> pd.DataFrame:
        """Each run's figures, the baselines' too: `index`, `metric`, `run` and `value`."""
        return table_of(self._results.run_rows()).to_pandas()

    @property
    def by_type(self) -> pd.DataFrame:
        """For links with types, each index's `mrr_filtered` and hits for each `type`."""
        return table_of(self._results.type_rows(), TypeMetric).to_pandas()

    @property
    def leads(self) -> pd.DataFrame:
        """The paired test of the best `index` against each `rival`, by recall and by AUC.

        `noise` is half the 95% interval of the `lead`, and `is_beyond_noise` compares the two.
        """
        return table_of(self._results.leads(), Lead).to_pandas()

    @property
    def chosen(self) -> dict[str, typing.Any]:
        """The best value of each of `beta`, `half_life` and `weight_power` that had a list."""
        return dict(self._results.chosen)

    @property
    def tried(self) -> pd.DataFrame:
        """Each setting of those lists, with its best `index` and its validation `recall`."""
        tried = self._results.tried
        return pd.DataFrame(
            [{**it.setting, "index": it.index, "recall": it.recall} for it in tried]
        )

    @property
    def report(self) -> str:
        """The HTML of the report, which needs no other file."""
        from pe_spark._evaluation.report import render_report  # Matplotlib is slow to load

        with wording(with_keywords):
            return render_report([self._results])

    def _repr_html_(self) -> str:
        # In a frame, the report's style does not change the notebook's.
        return (
            f'<iframe sandbox title="Evaluation report" srcdoc="{html.escape(self.report)}" '
            f'style="width: 100%; height: {_REPORT_HEIGHT}; border: 0; resize: vertical"></iframe>'
        )


class Explanation(pd.DataFrame):  # type: ignore[misc]
    """A pandas table of the contributions to a score. A notebook shows the paths above it."""

    _metadata: typing.ClassVar = ["_draw"]
    _draw: Callable[[], bytes] | None

    @classmethod
    def _of(cls, rows: pa.Table, draw: Callable[[], bytes] | None) -> "Explanation":
        table = cls(rows.to_pandas())
        table._draw = draw
        return table

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self).to_html(na_rep="")
        if self._draw is None:
            return str(table)
        picture = base64.b64encode(self._draw()).decode()
        return (
            f'<img alt="The largest paths between the two nodes" style="max-width: 100%" '
            f'src="data:image/svg+xml;base64,{picture}">{table}'
        )


def table_of(rows: Sequence[NamedTuple], kind: type | None = None) -> pa.Table:
    """Returns named tuples as a table, typed by their hints. Without any, `kind` is their class."""
    arrow_types = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    hints = typing.get_type_hints(kind or type(rows[0]))
    # A hint such as `float | None` gives the type of its first member.
    schema = pa.schema(
        {name: arrow_types[(*typing.get_args(hint), hint)[0]] for name, hint in hints.items()}
    )
    return pa.Table.from_pylist([row._asdict() for row in rows], schema)
