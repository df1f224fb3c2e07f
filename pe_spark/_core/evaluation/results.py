"""The runs on one network, summed up: means, the best index, and what to be wary of."""

import shlex
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pe_spark._core.arrays import Floats
from pe_spark._core.evaluation.metrics import Run
from pe_spark._core.evaluation.options import Evaluating
from pe_spark._core.evaluation.splits import links_to_hold_out
from pe_spark._core.graph.kind import PLAIN, Kind
from pe_spark._core.indices import DEFAULT_PATH_WEIGHT, TAKING_BETA

_LARGE_COLD_SHARE = 0.05


class Metric(NamedTuple):
    """A row of metrics.csv."""

    network: str
    index: str  # type: ignore[assignment]  # the column's name is fixed; tuple.index is not needed
    metric: str
    mean: float
    std: float
    runs: int
    cutoff: int | None
    method: str
    standard_error: float | None


@dataclass(frozen=True)
class Results:
    network: str
    nodes: int
    links: int
    engine: str
    options: Evaluating
    indices: list[str]
    runs: list[Run]
    kind: Kind = PLAIN
    arguments: tuple[str, ...] = ("EDGES",)
    """What gives `score` the same graph."""

    @property
    def is_exact(self) -> bool:
        return not any(run.is_sampled.any() for run in self.runs)

    @property
    def labels(self) -> dict[str, str]:
        """Headings for the metrics that differ between indices."""
        options = self.options
        labels = {
            "auc": "AUC" if self.is_exact else "AUC (sampled)",
            "precision": f"Precision@{options.top}",
            "recall": f"Recall@{options.top_k}",
            "mrr": f"MRR@{options.top_k}",
            "ndcg": f"NDCG@{options.top_k}",
            "hits": f"Hits@{options.hits}",
            "auc_negatives": "AUC, given negatives",
            "average_precision": "Average precision",
            "auc_degree_matched": "Degree-matched AUC",
        }
        return {name: label for name, label in labels.items() if name in self.runs[0].metrics}

    def values(self, metric: str) -> Floats:
        """One row per run and one column per index."""
        return np.array([run.metrics[metric] for run in self.runs])

    def mean(self, metric: str) -> Floats:
        return np.asarray(self.values(metric).mean(axis=0))

    def std(self, metric: str) -> Floats:
        return np.asarray(self.values(metric).std(axis=0, ddof=min(len(self.runs) - 1, 1)))

    def cell(self, metric: str, k: int) -> str:
        spread = f" ± {self.std(metric)[k]:.4f}" if len(self.runs) > 1 else ""
        return f"{self.mean(metric)[k]:.4f}{spread}"

    @property
    def sampling_error(self) -> Floats:
        """The standard error that sampling adds to the mean AUC."""
        return np.asarray(
            np.linalg.norm([run.sampling_error for run in self.runs], axis=0) / len(self.runs)
        )

    def rows(self) -> list[Metric]:
        options = self.options
        cutoffs = {
            "precision": options.top,
            "recall": options.top_k,
            "mrr": options.top_k,
            "ndcg": options.top_k,
            "hits": options.hits,
        }
        rows, sampled = [], {"auc_degree_matched"}
        if options.sample_nodes:
            sampled |= {"recall", "mrr", "ndcg"}
        for k, index in enumerate(self.indices):
            for metric in self.runs[0].metrics:
                has_error = metric == "auc" and any(run.is_sampled[k] for run in self.runs)
                rows.append(
                    Metric(
                        self.network,
                        index,
                        metric,
                        float(self.mean(metric)[k]),
                        float(self.std(metric)[k]),
                        len(self.runs),
                        cutoffs.get(metric),
                        "sampled" if has_error or metric in sampled else "exact",
                        float(self.sampling_error[k]) if has_error else None,
                    )
                )
        return rows

    def ranking(self, metric: str) -> list[int]:
        return [int(k) for k in np.argsort(-self.mean(metric), kind="stable")]

    def answer(self) -> str:
        best, *others = self.ranking("auc")
        names, auc = self.indices, self.mean("auc")
        if not others:
            return f"{names[best]} has AUC {auc[best]:.4f}."
        lead, noise = auc[best] - auc[others[0]], self._noise(best, others[0])
        sentences = [f"{names[best]} is the best index, with AUC {auc[best]:.4f}."]
        if round(lead, 4):
            sentences.append(
                f"Its lead of {lead:.4f} over {names[others[0]]} is "
                f"{'beyond' if lead > noise else 'within'} the noise (± {noise:.4f})."
            )
        else:
            sentences.append(f"It has no lead: {names[others[0]]} ties with it.")
        for metric in (name for name in ("precision", "recall") if name in self.runs[0].metrics):
            leader, means = self.ranking(metric)[0], self.mean(metric)
            if means[leader] > means[best]:
                sentences.append(
                    f"By {self.labels[metric]}, {names[leader]} is ahead: "
                    f"{means[leader]:.4f} against {means[best]:.4f}."
                )
        return " ".join(sentences)

    def command(self) -> str:
        """Scores with the index of best recall, as that measures the lists that `score` gives."""
        options, name = self.options, self.indices[self.ranking("recall")[0]]
        words = ["pe-spark", "score", *self.arguments, "--index", name, "--top-k", options.top_k]
        if name.startswith("pe") and options.path_weight != DEFAULT_PATH_WEIGHT:
            words += ["--path-weight", options.path_weight]
        if name in TAKING_BETA and options.beta is not None:
            words += ["--beta", options.beta]
        return shlex.join(map(str, [*words, "--output", "scores"]))

    def _noise(self, first: int, second: int) -> float:
        """Half the 95% interval of the difference between two indices' AUC."""
        from scipy.special import stdtrit

        runs = len(self.runs)
        if runs == 1:
            errors = np.concatenate(
                [self.runs[0].test_error[[first, second]], self.sampling_error[[first, second]]]
            )
            return 1.96 * float(np.linalg.norm(errors))
        # Splits overlap, so Nadeau and Bengio's term keeps many runs from proving too much.
        tested = self.runs[0].test_links
        variance = np.var(self.values("auc")[:, first] - self.values("auc")[:, second], ddof=1)
        return float(
            stdtrit(runs - 1, 0.975)
            * np.sqrt(variance * (1 / runs + tested / (self.links - tested)))
        )

    def protocol(self) -> str:
        options, runs = self.options, len(self.runs)
        how = "given test set" if options.protocol == "given" else f"{options.protocol} split"
        kind = "" if self.kind == PLAIN else f" ({self.kind})"
        auc = (
            "exact"
            if self.is_exact
            else f"sampled, with standard error at most {self.sampling_error.max():.4f}"
        )
        lists = f"lists of at most {options.sample_nodes:,} nodes; " if options.sample_nodes else ""
        return (
            f"{self.nodes:,} nodes, {self.links:,} links{kind}; {how} of "
            f"{self.runs[0].test_links:,} links; {runs} run{'s' * (runs > 1)}, "
            f"seed {options.seed}; AUC {auc}; {lists}"
            f"{self.mean('cold_share')[0]:.1%} of test links touch a node with no training link."
        )

    def warnings(self) -> list[str]:
        found, cold, tested = [], self.mean("cold_share")[0], self.runs[0].test_links
        if cold > _LARGE_COLD_SHARE:
            found.append(
                f"{cold:.0%} of the test links touch a node with no training link. No index can "
                "predict those, and PE and MI rank them last."
            )
        if self.options.protocol == "connected":
            wanted = links_to_hold_out(self.links, self.options.test_fraction)
            if tested < wanted:
                found.append(
                    f"Too few spare links: only {tested:,} of the {wanted:,} wanted can be held "
                    "out without disconnecting the graph. --split random has no such limit."
                )
        return [*found, *dict.fromkeys(note for run in self.runs for note in run.notes)]
