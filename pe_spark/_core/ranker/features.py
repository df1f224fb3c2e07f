"""What the trees see of a pair, by name. Nodes go in as numbers.

Features take only sums, products, quotients and square roots, which round alike on any processor.
"""

import numpy as np

from pe_spark._core.arrays import Floats, Ints
from pe_spark._core.graph.kind import Kind
from pe_spark._core.graph.links import inverse
from pe_spark._core.ranker.long_walks import LONGEST_WALK, long_walks
from pe_spark._core.ranker.short_paths import PathSums, path_sums
from pe_spark._core.ranker.views import ARROWS, PLAIN, View, Views

Features = dict[str, Floats]

_WALK_LENGTHS = range(4, 11)


def near_features(views: Views, a: Ints, b: Ints) -> Features:
    """From the two ends and the paths of up to three links between them."""
    features = _of_ends(views, a, b)
    for name, view in views.by_name.items():
        prefix = "" if name == PLAIN else f"{name}_"
        features |= {prefix + key: values for key, values in _of_paths(view, a, b).items()}
    return features


def far_features(views: Views, a: Ints, b: Ints) -> Features:
    """The near features, and those that cost too much for every candidate of every node."""
    plain = views.by_name[PLAIN]
    features = near_features(views, a, b)
    features["back_likeness2_share"] = _of_paths(plain, b, a)["likeness2_share"]

    walks = long_walks(plain.out, plain.places[a], plain.places[b])
    meetings = walks.meetings * np.sqrt(features["source_degree"] * features["target_degree"])
    features |= {f"walks{length}": meetings[length - 1] for length in _WALK_LENGTHS}
    met = meetings > 0
    distance = np.where(met.any(axis=0), met.argmax(axis=0) + 1, LONGEST_WALK + 1)
    return features | {
        "all_walks": np.cumsum(meetings, axis=0)[-1],
        "longest_walks": meetings[-2] + meetings[-1],
        "least_spread": walks.spreads.min(axis=0),
        "distance": distance.astype(np.float32),
        "source_spread": walks.spreads[0],
        "target_spread": walks.spreads[1],
    }


def oriented(views: Views, kind: Kind, a: Ints, b: Ints) -> tuple[Ints, Ints]:
    """An unordered pair starts at its lower degree, so that it has one score."""
    if not kind.has_unordered_pairs:
        return a, b
    plain = views.by_name[PLAIN]
    ka, kb = (plain.leaving[plain.places[end]] for end in (a, b))
    swap = (ka > kb) | ((ka == kb) & (a > b))
    return np.where(swap, b, a), np.where(swap, a, b)


def matrix_of(features: Features) -> Floats:
    """A row for each feature. Extreme weights must not leave the range of single precision."""
    matrix = np.stack([*features.values()], dtype=np.float32)
    return np.fmin(matrix, np.float32(1e30), out=matrix)


def _of_ends(views: Views, a: Ints, b: Ints) -> Features:
    plain, features = views.by_name[PLAIN], {}
    for end, numbers in (("source", a), ("target", b)):
        places = plain.places[numbers]
        features[f"{end}_clustering"] = plain.clustering[places]
        features[f"{end}_neighbour_degree"] = views.neighbour_degree[places]
        features[f"{end}_pull"] = _over(views.pull[places], plain.leaving[places])
    if arrows := views.by_name.get(ARROWS):
        features["source_in_degree"] = arrows.arriving[arrows.places[a]]
        features["target_out_degree"] = arrows.leaving[arrows.places[b]]
    if views.first_right:
        features["source_side"] = (a >= views.first_right).astype(np.float32)
    return features


def _of_paths(view: View, a: Ints, b: Ints) -> Features:
    sums = _grouped_sums(view, a, b)
    ka, kb = view.leaving[view.places[a]], view.arriving[view.places[b]]
    mean_degree = np.sqrt(ka * kb)
    return {
        "source_degree": ka,
        "target_degree": kb,
        "pa": mean_degree,
        "linked": sums.linked,
        "source_relays": sums.relays,
        "source_likeness2": sums.all_likeness2,
        "cn": sums.cn,
        "ra": sums.ra,
        "root_ra": sums.root_ra,
        "cosine": _over(sums.cn, mean_degree),
        "cn_of_source": _over(sums.cn, ka),
        "cn_of_target": _over(sums.cn, kb),
        "ra_cosine": _over(sums.ra, mean_degree),
        "clustered": sums.clustered,
        "embedded": sums.embedded,
        "paths3": sums.paths,
        "paths3_density": _over(sums.paths, ka * kb),
        "p3": sums.p3,
        "p3_of_source": _over(sums.p3, ka),
        "p3_of_target": _over(sums.p3, kb),
        "p3_cosine": _over(sums.p3, mean_degree),
        "l3": sums.l3,
        "l3_cosine": _over(sums.l3, mean_degree),
        "first_share": _over(sums.first_share, ka),
        "reached_share": _over(sums.reached, kb),
        "likeness_mean": _over(sums.likeness, kb),
        "likeness2": sums.likeness2,
        "likeness2_share": _over(sums.likeness2, sums.all_likeness2),
        "likeness2_mean": _over(sums.likeness2, kb),
        "likest": sums.likest,
        "back_reached_share": _over(sums.back_reached, ka),
        "back_likeness2": sums.back_likeness2,
        "back_likeness2_mean": _over(sums.back_likeness2, ka),
        "back_likest": sums.back_likest,
    }


def _grouped_sums(view: View, a: Ints, b: Ints) -> PathSums:
    if (a[1:] >= a[:-1]).all():
        return path_sums(view, view.places[a], view.places[b])
    order = np.argsort(a, kind="stable")
    back = inverse(order)
    return PathSums(*(values[back] for values in _grouped_sums(view, a[order], b[order])))


def _over(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.maximum(below, np.float32(1e-9)))
