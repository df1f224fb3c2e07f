"""Fits trees to examples. This is the only module that imports LightGBM."""

import math
import sys
from typing import Any

import numpy as np

from pe_spark._base.arrays import Floats
from pe_spark._base.errors import InputError
from pe_spark._ranker.examples import LabelledPairs
from pe_spark._ranker.forest import MOST_LEAVES, Branch, Tree

_TREES = 150
_LINKS_PER_LEAF = 400
_LINKS_PER_EVIDENCE, _LEAST_EVIDENCE = 110, 20
_SETTING = {
    "objective": "binary",
    "learning_rate": 0.08,
    "min_data_in_leaf": 40,
    "lambda_l2": 20.0,
    "feature_fraction": 0.4,
    "max_bin": 63,
    "use_missing": False,
    # OpenMP's threads spin as they wait, so beside a busy process two are slower than one.
    "num_threads": 1,
    # These two make a seed give one model.
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


def check_lightgbm() -> None:
    """Raises `InputError` if LightGBM cannot be loaded, as on a host without OpenMP's runtime."""
    try:
        import lightgbm  # noqa: F401
    except (ImportError, OSError) as error:
        if not any(name in str(error) for name in ("libgomp", "libomp")):
            remedy = "Install it again: pip install --force-reinstall lightgbm."
        elif sys.platform == "darwin":
            remedy = "It needs OpenMP's runtime: brew install libomp."
        else:
            remedy = (
                "It needs OpenMP's runtime: apt-get install libgomp1, or dnf install libgomp. "
                "On a cluster, install that on the driver's and the executors' hosts."
            )
        raise InputError(
            f"Training the ranker needs LightGBM, which cannot be loaded ({error}). {remedy} "
            "Scoring with a --model that was trained elsewhere does not need it."
        ) from None


def fit_trees(
    rows: LabelledPairs,
    seed: int,
    are_candidates: bool = False,
    rounds: float = 1.0,
    starts: Floats | None = None,
    is_smooth: bool = False,
) -> list[Tree]:
    """Returns boosted trees whose sum is the log-odds that a pair of the sample is a hidden link.

    With fewer hidden links the trees have fewer leaves. `are_candidates` says that the pairs are
    hard to tell apart, as candidates are. They then get twice as many trees, with random
    thresholds. `rounds` scales the number of trees. With `starts`, the trees add to those log-odds.
    With `is_smooth`, a leaf needs more evidence the more hidden links there are.
    """
    import lightgbm

    leaves = min(max(int(rows.is_hidden.sum()) // _LINKS_PER_LEAF, 4), MOST_LEAVES)
    setting = _SETTING | {"num_leaves": leaves, "seed": seed % 2**31, "extra_trees": are_candidates}
    if is_smooth:
        evidence = max(int(rows.is_hidden.sum()) // _LINKS_PER_EVIDENCE, _LEAST_EVIDENCE)
        setting |= {"lambda_l2": float(evidence), "min_data_in_leaf": evidence}
    weights = None if (rows.weights == 1).all() else rows.weights
    if weights is not None:
        # Heavy negatives make the first odds tiny, and an unbounded step from there overshoots.
        setting["max_delta_step"] = 2.0
    labels = rows.is_hidden.astype(np.float32)
    data = lightgbm.Dataset(
        rows.matrix.T, labels, weight=weights, init_score=starts, params=setting
    )
    trees = math.ceil((2 * _TREES if are_candidates else _TREES) * rounds)
    dumped = lightgbm.train(setting, data, trees).dump_model()
    return [_tree_of(tree["tree_structure"])[0] for tree in dumped["tree_info"]]


def sampling_tree(unlinked: Floats, degree_feature: int) -> Tree:
    """Returns a tree that corrects log-odds within the sample to log-odds on the whole graph.

    The graph has more unlinked pairs for each hidden link than the sample does. The tree adds the
    logarithm of the fraction that was sampled, which depends on the source's degree band.
    `unlinked` is the sum of `Examples.unlinked` over all tasks, with shape (2, bands), and
    `degree_feature` is the row of the source's degree in the feature matrix.
    """
    sampled, everything = unlinked

    def odds(bands: slice) -> float:
        # Rounded, because logarithms differ in their last digit between systems.
        return round(math.log(sampled[bands].sum() / everything[bands].sum()), 6)

    *bands, last = np.flatnonzero(sampled).tolist()
    tree: Tree = odds(slice(last, last + 1))
    for band in reversed(bands):
        own = odds(slice(band, band + 1))
        tree = Branch(degree_feature, 2.0**band - 0.5, odds(slice(band, None)), own, tree)
    return tree


def _tree_of(node: dict[str, Any]) -> tuple[Tree, float, int]:
    """Returns the tree for a node of LightGBM's dump, its mean value and its number of pairs."""
    if "leaf_value" in node:
        return float(node["leaf_value"]), float(node["leaf_value"]), node.get("leaf_count", 1)
    (left, x, m), (right, y, n) = _tree_of(node["left_child"]), _tree_of(node["right_child"])
    mean = (x * m + y * n) / (m + n)
    return Branch(node["split_feature"], float(node["threshold"]), mean, left, right), mean, m + n
