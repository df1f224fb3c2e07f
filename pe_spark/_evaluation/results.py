"""Summarises the runs on one network: the means, the best index and the remarks."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pe_spark._base.arrays import Floats
from pe_spark._base.wording import worded
from pe_spark._base.words import counted, listed
from pe_spark._evaluation.choices import Setting, Tried, described
from pe_spark._evaluation.list_metrics import COLD, KNOWN, NEW, PARTS, REPEAT
from pe_spark._evaluation.metrics import RANK_LABELS, Run
from pe_spark._evaluation.options import EvaluateOptions
from pe_spark._evaluation.periods import Backtest
from pe_spark._evaluation.reliability import Reliability
from pe_spark._evaluation.splits import links_to_hold_out
from pe_spark._graph.kind import PLAIN, Kind
from pe_spark._kernel.indices import POPULAR, RECENT
from pe_spark._search.request import Request

_MOST_NAMED = 4
_LARGE_COLD_FRACTION = 0.05
_FEWEST_LINKS_TO_TELL = 20
"""With fewer test links than this, the noise cannot be estimated from their spread."""

_OF_NEW_LINKS = ("connected", "random", "last")
_BASELINES = {POPULAR: "the most popular nodes", RECENT: "each node's latest partners"}
_OF_LISTS = {
    "recall": "Recall",
    KNOWN: "Recall, known nodes",
    REPEAT: "Recall of repeats",
    NEW: "Recall of new links",
    COLD: "Newcomers' recall",
    "precision_at_k": "Precision",
    "map": "MAP",
    "ndcg": "NDCG",
    "mrr": "MRR",
    "hit_rate": "Hit rate",
    "coverage": "Coverage",
}


class Metric(NamedTuple):
    """A row of metrics.csv."""

    network: str
    index: str  # type: ignore[assignment]  # the column's name is fixed; tuple.index is not needed
    metric: str
    mean: float
    std: float
    runs: int
    cutoff: int | None
    """The K of a metric at K, or None for a metric that has none."""
    method: str
    """Either "exact" or "sampled"."""
    standard_error: float | None
    """The error that sampling adds to a sampled `auc`. None in every other row."""


class PeriodMetric(NamedTuple):
    """A row of periods.csv."""

    network: str
    index: str  # type: ignore[assignment]
    metric: str
    period: int
    """From 1, the earliest first."""
    start: str
    end: str
    value: float


class TypeMetric(NamedTuple):
    """A row of types.csv. Its figures are means over the runs that tested the type."""

    network: str
    index: str  # type: ignore[assignment]
    type: str
    test_links: int
    mrr_filtered: float
    hits_at_1: float
    hits_at_10: float


class RunMetric(NamedTuple):
    """One figure of one run, which in a backtest is a period."""

    index: str  # type: ignore[assignment]
    metric: str
    run: int
    """From 1."""
    value: float


class Lead(NamedTuple):
    """The paired test of the best index against one rival."""

    metric: str
    index: str  # type: ignore[assignment]
    rival: str
    lead: float
    """The index's mean less the rival's. It is negative if a baseline does better."""
    noise: float | None
    """Half the lead's 95% interval. None if there are too few test links to tell."""
    is_beyond_noise: bool


@dataclass(frozen=True)
class Results:
    """An evaluation of one network. `k` stands for an index's position in `indices`."""

    network: str
    nodes: int
    links: int
    engine: str
    options: EvaluateOptions
    indices: list[str]
    runs: list[Run]
    kind: Kind
    asked: int
    """How many of the indices the user asked for. After them may come the baselines."""
    time_column: str | None = None
    """The column that the links' times came from, or None if none were read."""
    negatives_by_link: bool = False
    """Whether the negatives name their test links. Otherwise they belong to their sources."""
    backtest: Backtest | None = None
    """The periods of a backtest, which has one run for each."""
    has_joined_sides: bool = False
    """Whether two sides were measured as one set, which the best index alone may not need."""
    chosen: Setting = field(default_factory=dict)
    """Of each option that had a list, the value that was measured."""
    tried: tuple[Tried, ...] = ()
    """The settings that it was chosen from, if there were several."""
    command: str = ""
    """The command or the call that the report recommends. The caller fills it in."""

    @property
    def is_exact(self) -> bool:
        """Whether every AUC is exact, in every run."""
        return not any(run.is_sampled.any() for run in self.runs)

    @property
    def list_labels(self) -> dict[str, str]:
        """Headings for the metrics of the nodes' lists."""
        top_k, request = self.options.top_k, self.options.request
        # These would only repeat the recall, or be 0 for every index.
        hidden = {
            KNOWN: not self.mean("cold_share")[0],
            COLD: not (request.has_attributes or request.fill),
        }
        return {
            name: label if name in PARTS else f"{label}@{top_k}"
            for name, label in _OF_LISTS.items()
            if name in self._metrics and not hidden.get(name)
        }

    @property
    def rank_labels(self) -> dict[str, str]:
        """Headings for the metrics of the test links' ranks, which only links with types have."""
        return RANK_LABELS if self.kind.typed else {}

    @property
    def pair_labels(self) -> dict[str, str]:
        """Headings for the metrics that rank pairs over the whole graph."""
        options = self.options
        labels = {
            "auc": "AUC" if self.is_exact else "AUC (sampled)",
            "auc_known": "AUC, known nodes",
            "auc_degree_matched": "Degree-matched AUC",
            "precision": f"Precision of the best {options.top}",
            "hits": f"Hits@{options.hits}",
            "auc_negatives": "AUC, given negatives",
            "average_precision": "Average precision",
            "mrr_negatives": "MRR, own negatives",
            "hit_rate_negatives": f"Hit rate@{options.hits}, own negatives",
        }
        return {name: label for name, label in labels.items() if name in self._metrics}

    @property
    def _metrics(self) -> list[str]:
        """The metrics that all runs have values of, and the `PARTS` that any has."""
        names = dict.fromkeys(name for run in self.runs for name in run.metrics)
        return [
            name
            for name in names
            if name in PARTS or all(name in run.metrics for run in self.runs)
            if not np.isnan(self.mean(name)).all()
        ]

    def values(self, metric: str) -> Floats:
        """Returns a metric's values, with shape (runs that have it, indices)."""
        return np.array([run.metrics[metric] for run in self.runs if metric in run.metrics])

    def mean(self, metric: str) -> Floats:
        """Returns each index's mean over the runs."""
        return np.asarray(self.values(metric).mean(axis=0))

    def std(self, metric: str) -> Floats:
        """Returns each index's standard deviation over the runs, or 0 for a single run."""
        values = self.values(metric)
        return np.asarray(values.std(axis=0, ddof=min(len(values) - 1, 1)))

    def cell(self, metric: str, k: int) -> str:
        """Returns the k-th index's mean as text, with its standard deviation over several runs."""
        if np.isnan(self.mean(metric)[k]):
            return "none"
        spread = f" ± {self.std(metric)[k]:.4f}" if len(self.runs) > 1 else ""
        return f"{self.mean(metric)[k]:.4f}{spread}"

    def is_best(self, metric: str, k: int) -> bool:
        """Returns whether no index has a higher mean than the k-th."""
        return bool(self.mean(metric)[k] == np.fmax.reduce(self.mean(metric)))

    @property
    def sampling_error(self) -> Floats:
        """Shape (indices,): the standard error that sampling adds to the mean AUC."""
        errors = [run.sampling_error for run in self.runs]
        return np.asarray(np.linalg.norm(errors, axis=0) / len(self.runs))

    @property
    def reliability(self) -> Reliability | None:
        """The ranker's stated and observed chances over all runs, or None if it states none."""
        parts = [run.reliability for run in self.runs if run.reliability is not None]
        return Reliability.total(parts) if parts else None

    def rows(self) -> list[Metric]:
        """Returns the rows of metrics.csv, for the indices that were asked for."""
        options, rows = self.options, []
        cutoffs = dict.fromkeys(_OF_LISTS, options.top_k) | {"precision": options.top}
        cutoffs |= {"hits": options.hits, "hit_rate_negatives": options.hits}
        cutoffs |= {"hits_at_1": 1, "hits_at_10": 10}
        of_sample = (*_OF_LISTS, *RANK_LABELS) if options.sample_nodes else ()
        for k, index in enumerate(self.indices[: self.asked]):
            sampled = {"auc_degree_matched", *of_sample}
            if any(run.is_sampled[k] for run in self.runs):
                sampled |= {"auc", "auc_known"}
            for metric in (name for name in self._metrics if not np.isnan(self.mean(name)[k])):
                has_error = metric == "auc" and metric in sampled
                row = Metric(
                    self.network,
                    index,
                    metric,
                    mean=float(self.mean(metric)[k]),
                    std=float(self.std(metric)[k]),
                    runs=len(self.values(metric)),
                    cutoff=cutoffs.get(metric),
                    method="sampled" if metric in sampled else "exact",
                    standard_error=float(self.sampling_error[k]) if has_error else None,
                )
                rows.append(row)
        return rows

    def period_rows(self) -> list[PeriodMetric]:
        """Returns the rows of periods.csv, for the baselines too, or none without a backtest."""
        bounds = self.backtest.bounds_shown() if self.backtest else []
        return [
            PeriodMetric(self.network, index, metric, number + 1, *bounds[number], float(values[k]))
            for k, index in enumerate(self.indices)
            for number in range(len(bounds))
            for metric, values in self.runs[number].metrics.items()
        ]

    def type_rows(self) -> list[TypeMetric]:
        """Returns the rows of types.csv, for the baseline too, the most tested type first."""
        rows = []
        for name in dict.fromkeys(name for run in self.runs for name in run.by_type):
            own = [run.by_type[name] for run in self.runs if name in run.by_type]
            links = round(np.mean([figures.test_links for figures in own]))
            means = np.mean([[*figures.metrics.values()] for figures in own], axis=0).T.tolist()
            rows += [
                TypeMetric(self.network, index, name, links, *figures)
                for index, figures in zip(self.indices, means, strict=True)
            ]
        return sorted(rows, key=lambda row: -row.test_links)

    def type_table(self) -> tuple[list[str], list[list[str]]]:
        """Returns a header, and for each type the best index's figures and the others' MRR."""
        (best, *others), rows = self.ranking("mrr_filtered"), self.type_rows()
        header = [f"{label}, {self.indices[best]}" for label in RANK_LABELS.values()]
        header += [f"Filtered MRR, {self.indices[k]}" for k in others]
        cells = []
        for first in range(0, len(rows), len(self.indices)):
            own = rows[first + best]
            figures = [*own[-len(RANK_LABELS) :], *(rows[first + k].mrr_filtered for k in others)]
            cells.append([own.type, f"{own.test_links:,}", *(f"{it:.4f}" for it in figures)])
        return ["Type", "Test links", *header], cells

    def run_rows(self) -> list[RunMetric]:
        """Returns every figure of every run, for the baselines too."""
        return [
            RunMetric(index, metric, number, float(values[k]))
            for k, index in enumerate(self.indices)
            for number, run in enumerate(self.runs, 1)
            for metric, values in run.metrics.items()
            if metric in self._metrics and not np.isnan(values[k])
        ]

    def leads(self) -> list[Lead]:
        """Returns the best index's lead over each other one, by recall and by any AUC."""
        rows, can_tell = [], self._test_links >= _FEWEST_LINKS_TO_TELL
        for metric in ("recall", "auc") if self.pair_labels else ("recall",):
            best, mean = self._asked_by(metric)[0], self.mean(metric)
            for k in (k for k in self.ranking(metric) if k != best):
                lead = float(mean[best] - mean[k])
                noise = self._noise(metric, best, k) if can_tell else None
                is_beyond = noise is not None and abs(round(lead, 4)) > noise
                rows.append(
                    Lead(metric, self.indices[best], self.indices[k], lead, noise, is_beyond)
                )
        return rows

    def ranking(self, metric: str) -> list[int]:
        """Returns the positions of all indices, the baseline too, from best mean to worst."""
        return [int(k) for k in np.argsort(-self.mean(metric), kind="stable")]

    def _asked_by(self, metric: str) -> list[int]:
        """Returns `ranking` for only the indices that were asked for."""
        return [k for k in self.ranking(metric) if k < self.asked]

    @property
    def best_index(self) -> str:
        """The name of the index with the best mean recall, among those that were asked for."""
        return self.indices[self._asked_by("recall")[0]]

    @property
    def baseline_leads(self) -> bool:
        """Whether a baseline has a better mean recall than every index that was asked for."""
        return self.ranking("recall")[0] >= self.asked

    def leaders(self, metric: str) -> list[str]:
        """Returns the best index that was asked for, and those that it leads only within noise."""
        (best, *rivals), mean = self._asked_by(metric), self.mean(metric)
        is_unclear = self._test_links < _FEWEST_LINKS_TO_TELL
        tied = (
            k
            for k in rivals
            if is_unclear or round(mean[best] - mean[k], 4) <= self._noise(metric, best, k)
        )
        return [self.indices[k] for k in (best, *tied)]

    @property
    def verdict(self) -> str:
        """Which indices give the best lists, as the start of a sentence."""
        leaders = self.leaders("recall")
        verb = "tie for" if len(leaders) > 1 else "gives"
        if len(leaders) > _MOST_NAMED:
            leaders = [*leaders[: _MOST_NAMED - 1], f"{len(leaders) - _MOST_NAMED + 1} others"]
        return f"{listed(leaders)} {verb} the best lists"

    def best_request(self) -> Request:
        """Returns the request with which `score` gives the lists of `best_index`."""
        return self.options.request_for(self.best_index)

    def answer(self) -> str:
        """Returns sentences on which index has the best recall, on the baseline and on the lead."""
        best, recall = self._asked_by("recall")[0], self.mean("recall")
        among = " of those asked for" if self.baseline_leads else ""
        is_tie = len(self.leaders("recall")) > 1
        verb = f"gives the best lists{among}, with" if self.asked > 1 and not is_tie else "has"
        sentence = f"{self.best_index} {verb} {self.list_labels['recall']} {recall[best]:.4f}."
        if is_tie:
            sentence = f"{self.verdict}{among}. {sentence}"
        if not recall[best]:
            sentence = f"No index's list holds a test link: {self.list_labels['recall']} is 0."
        for name, what in _BASELINES.items():
            if name in self.indices and name != self.best_index:
                baseline = recall[self.indices.index(name)]
                how = "does better, with" if baseline > recall[best] else "gives"
                sentence += f" Suggesting {what} {how} {baseline:.4f}."
        return sentence + self._lead("recall") if recall[best] else sentence

    def auc_answer(self) -> str:
        """Returns sentences on which index has the best AUC, and on its lead over the next."""
        best = self._asked_by("auc")[0]
        auc, leaders = self.mean("auc"), self.leaders("auc")
        verb = "has the best AUC," if self.asked > 1 == len(leaders) else "has AUC"
        sentences = f"{self.indices[best]} {verb} {auc[best]:.4f}.{self._lead('auc')}"
        if len(leaders) > 1:
            sentences = f"{listed(leaders)} tie for the best AUC. {sentences}"
        if (baseline := auc[self.indices.index(POPULAR)]) > auc[best]:
            sentences += f" The baseline, {POPULAR}, does better, with {baseline:.4f}."
        return sentences

    def _lead(self, metric: str) -> str:
        """Returns a sentence on whether the best index's lead over any next is beyond the noise."""
        best, *rivals = self._asked_by(metric)
        if self.backtest:
            # The baselines are the rivals that matter most, where they do not lead themselves.
            ranking = self.ranking(metric)
            rivals = ranking[ranking.index(best) + 1 :]
        if not rivals:
            return ""
        second = rivals[0]
        lead, rival = self.mean(metric)[best] - self.mean(metric)[second], self.indices[second]
        if not round(lead, 4):
            return f" {self.indices[best]} has no lead: {rival} ties with it."
        opening, tested = f" The lead of {lead:.4f} over {rival}", self._test_links
        if tested < _FEWEST_LINKS_TO_TELL:
            return f"{opening} rests on {counted(tested, 'test link')}: too few links to tell."
        noise = self._noise(metric, best, second)
        return f"{opening} is {'beyond' if lead > noise else 'within'} the noise (± {noise:.4f})."

    @property
    def _test_links(self) -> int:
        """The test links of one split, or of all the periods of a backtest."""
        return sum(run.test_links for run in (self.runs if self.backtest else self.runs[:1]))

    def _noise(self, metric: str, first: int, second: int) -> float:
        """Returns half the 95% interval of the difference between two indices."""
        from scipy.special import stdtrit

        runs = len(self.runs)
        if runs == 1:
            errors = [*self.runs[0].test_errors[metric][[first, second]]]
            if metric == "auc":
                errors += [*self.sampling_error[[first, second]]]
            return 1.96 * float(np.linalg.norm(errors))
        tested, values = self.runs[0].test_links, self.values(metric)
        variance = np.var(values[:, first] - values[:, second], ddof=1)
        inflation = 1 / runs
        if not self.backtest:
            # Splits overlap, so runs are not independent. Nadeau and Bengio's term corrects that.
            inflation += tested / (self.links - tested)
        return float(stdtrit(runs - 1, 0.975) * np.sqrt(variance * inflation))

    def protocol(self) -> str:
        """Returns one line on the graph, the split and what was sampled."""
        options = self.options
        how = "given test set" if options.protocol == "given" else f"{options.protocol} split"
        if options.protocol == "temporal" and options.request.include_linked:
            how += ", with repeats,"
        kind = "" if self.kind == PLAIN else f" ({self.kind})"
        tested = counted(self._test_links, "link")
        how = f"{how} of {tested}; {counted(len(self.runs), 'run')}"
        if self.backtest:
            how = f"backtest of {self.backtest}, with {tested} to find"
        auc = "AUC exact; " if self.pair_labels else ""
        if not self.is_exact:
            auc = f"AUC sampled, with standard error at most {self.sampling_error.max():.4f}; "
        lists = f"lists of at most {options.sample_nodes:,} nodes; " if options.sample_nodes else ""
        if options.request.approximate:
            lists += "approximate lists; "
        if "mrr_negatives" in self._metrics:
            lists += f"own negatives by {'test link' if self.negatives_by_link else 'source'}; "
        return (
            f"{self.nodes:,} nodes, {self.links:,} links{kind}; {how}, "
            f"seed {options.seed}; {auc}{lists}"
            f"{self.mean('cold_share')[0]:.1%} of test links touch a node with no training link."
        )

    def choice(self) -> str:
        """Returns a sentence on the setting that was chosen, and how."""
        recalls = [own.recall for own in self.tried]
        verb = "is" if recalls.count(max(recalls)) == 1 else "ties for"
        return (
            f"{described(self.chosen)} {verb} the best of {len(self.tried)} settings on validation "
            "links. The figures are for that setting, on other links."
        )

    def remarks(self) -> list[str]:
        """Returns what a reader must know to weigh the figures, with the runs' own notes."""
        found, cold, tested = [], self.mean("cold_share")[0], self.runs[0].test_links
        if self.tried:
            found.append(self.choice())
        if cold > _LARGE_COLD_FRACTION:
            found.append(
                f"{cold:.1%} of the test links touch a node with no training link, to which no "
                "path leads."
                + " The figures for known nodes leave those out."
                * (not self.kind.typed)
            )
        if self.negatives_by_link and "mrr_negatives" not in self._metrics:
            found.append(
                "Too few test links are among the pos_src and pos_dst of --negatives, so "
                "mrr_negatives and hit_rate_negatives are left out. Check that the files match."
            )
        if self.options.request.include_linked and self.options.protocol in _OF_NEW_LINKS:
            found.append(
                "This split holds out only pairs that the training graph lacks, so no repeat is "
                "tested. That takes a column of times, or --test."
            )
        if self.options.protocol == "connected":
            wanted = links_to_hold_out(self.links, self.options.test_fraction)
            if tested < wanted:
                found.append(
                    f"Too few spare links: only {tested:,} of the {wanted:,} wanted can be held "
                    "out without disconnecting the graph. --split random has no such limit."
                )
        found += dict.fromkeys(note for run in self.runs for note in run.notes)
        return [*map(worded, found)]
