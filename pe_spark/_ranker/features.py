"""Computes the named features of pairs (a, b), whose nodes are given as numbers.

Features use only sums, products, quotients and square roots, which round alike on any processor.
features.md says what each one means.
"""

import numpy as np

from pe_spark._base.arrays import Floats, Ints
from pe_spark._graph.csr import Csr
from pe_spark._graph.kind import Kind
from pe_spark._graph.links import inverse
from pe_spark._kernel.sequence.scorer import PARTS
from pe_spark._ranker.content_features import content_features
from pe_spark._ranker.history import end_features, pair_features
from pe_spark._ranker.long_walks import LONGEST_WALK, long_walks
from pe_spark._ranker.short_paths import PathSums, path_sums
from pe_spark._ranker.views import ARROWS, PLAIN, View, Views

Features = dict[str, Floats]
"""By feature name, an array of shape (pairs,)."""

_WALK_LENGTHS = range(4, 11)


def near_features(views: Views, a: Ints, b: Ints, keeps_link: bool = False) -> Features:
    """Returns the features of the two ends, and of the paths of up to three links between them.

    Each view gives the path features once. Except in the plain view, their names start with the
    view's. `keeps_link` is as for `path_sums`.
    """
    features = _of_ends(views, a, b)
    for name, view in views.by_name.items():
        prefix = "" if name == PLAIN else f"{name}_"
        features |= {
            prefix + key: values for key, values in _of_paths(view, a, b, keeps_link).items()
        }
    if views.history is not None and (views.history.has_times or keeps_link):
        features |= end_features(views.history, a, b)
    if views.content is not None:
        features |= content_features(views.content, a, b)
    if views.order is not None:
        *parts, best = views.order.parts(a, b).T
        features |= {f"sequence{name}": own for name, own in zip(PARTS, parts, strict=True)}
        features["sequence_of_best"] = _over(parts[0], best)
        features["sequence_of_target"] = _over(parts[0], np.sqrt(features["target_degree"]))
    if views.factors is not None:
        degrees = features["source_degree"], features["target_degree"]
        features |= views.factors.features(a, b, *degrees)
    return features


def repeat_features(views: Views, csr: Csr, places: Ints, a: Ints, b: Ints) -> Features:
    """Returns the near features and the pair's own history. `places` gives those in `csr`."""
    assert views.history is not None
    features = near_features(views, a, b, keeps_link=True)
    return features | pair_features(views.history, csr, places, a, b)


def far_features(views: Views, a: Ints, b: Ints) -> Features:
    """Returns the near features, and those that cost too much to compute for every candidate.

    Most of the latter come from long random walks.
    """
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
    """Returns the pairs, with each unordered pair starting at its end of lower degree.

    On a tie it starts at the smaller number. So (a, b) and (b, a) get the same score.
    """
    if not kind.has_unordered_pairs:
        return a, b
    plain = views.by_name[PLAIN]
    ka, kb = (plain.leaving[plain.places[end]] for end in (a, b))
    swap = (ka > kb) | ((ka == kb) & (a > b))
    return np.where(swap, b, a), np.where(swap, a, b)


def matrix_of(features: Features) -> Floats:
    """Returns the features in single precision, with shape (features, pairs).

    Values are capped at 1e30, so that extreme weights cannot leave an infinity or a NaN.
    """
    matrix = np.stack([*features.values()], dtype=np.float32)
    return np.fmin(matrix, np.float32(1e30), out=matrix)


def _of_ends(views: Views, a: Ints, b: Ints) -> Features:
    """Returns the features that depend on one end alone, and on no path."""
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
        is_visitor = a == len(plain.places) - 1  # numbered after the right side, but on the left
        features["source_side"] = ((a >= views.first_right) & ~is_visitor).astype(np.float32)
    return features


def _of_paths(view: View, a: Ints, b: Ints, keeps_link: bool = False) -> Features:
    """Returns the path features in one view, without the view's prefix."""
    sums = _grouped_sums(view, a, b, keeps_link)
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


def _grouped_sums(view: View, a: Ints, b: Ints, keeps_link: bool) -> PathSums:
    """Returns `path_sums` for pairs in any order, by sorting them by start and back again."""
    if (a[1:] >= a[:-1]).all():
        return path_sums(view, view.places[a], view.places[b], keeps_link)
    order = np.argsort(a, kind="stable")
    back = inverse(order)
    return PathSums(
        *(values[back] for values in _grouped_sums(view, a[order], b[order], keeps_link))
    )


def _over(above: Floats, below: Floats) -> Floats:
    """Returns above / below, with the divisor raised to at least 1e-9."""
    return np.asarray(above / np.maximum(below, np.float32(1e-9)))
