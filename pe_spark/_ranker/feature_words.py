"""Says in plain words what the features of a history and of attributes mean, for `explain`."""

from collections.abc import Callable

from pe_spark._ranker.history import HALF_LIVES

_OWNERS = {
    "source_incoming": "the source, as a receiver",
    "target_outgoing": "the target, as a sender",
    "source": "the source",
    "target": "the target",
    "pair": "the pair",
    "reverse": "the reverse pair",
}
_MEASURES = {
    "events": "events of {}",
    "weight": "summed weight of {}",
    "age": "time since the last event of {}",
    "first_age": "time since the first event of {}",
    "gap": "time between the last two events of {}",
    "lag": "how long before the source's latest event the last of {} was",
    "lag_at_target": "how long before the target's latest event the last of {} was",
    "return_rate": "fraction of the events of {} that are repeats",
    "kept_share": "fraction of the partners of {} with more than one event",
    "trend": "short-term trend in the events of {}",
    "long_trend": "long-term trend in the events of {}",
    "events_share": "fraction of the source's events that are those of {}",
    "weight_share": "fraction of the source's weight that is that of {}",
    "share_of_target": "fraction of the target's events that are those of {}",
    "rank_by_age": "rank of {} among the source's, latest first",
    "rank_by_count": "rank of {} among the source's, most frequent first",
}
_DECAYED = {
    "events_{}": "recent events of {}",
    "events_{}_share": "fraction of the source's recent events that are those of {}",
    "partners_{}": "recent partners of {}",
}
_OF_CONTENT = {
    "content": "cosine of the two nodes' attributes",
    "content_of_source": "that cosine, over the mean of the source's ten nearest",
    "content_of_target": "that cosine, over the mean of the target's ten nearest",
    "content_vectors": "part of that cosine from dense vectors",
    "content_hops0": "cosine of the attributes in latent dimensions",
    "source_content_nearness": "mean cosine of the source's ten nearest by attributes",
    "target_content_nearness": "mean cosine of the target's ten nearest by attributes",
    "content_source_to_partners_mean": "mean likeness of the source to the target's partners",
    "content_source_to_partners_best": "best likeness of the source to a partner of the target",
    "content_target_to_partners_mean": "mean likeness of the target to the source's partners",
    "content_target_to_partners_best": "best likeness of the target to a partner of the source",
}
_OF_ORDER = {
    "sequence": "how closely others had the target to the source's recent items",
    "sequence_forward": "the part of sequence from having it afterwards",
    "sequence_backward": "the part of sequence from having it before",
    "sequence_last": "the part of sequence from the source's latest item",
    "sequence_second_last": "the part of sequence from the second latest item",
    "sequence_adjacent": "how often the target came just after a recent item of the source",
    "sequence_nearness": "recency of the latest item that leads to the target",
    "sequence_of_best": "the score by sequence, over the source's best",
    "sequence_of_target": "the score by sequence, over the root of the target's degree",
}
_TIMES = ("_age", "_gap", "_lag", "_lag_at_target")


def is_length_of_time(feature: str) -> bool:
    """Returns whether the feature's value is in the unit of the times."""
    return feature.endswith(_TIMES) and "rank" not in feature


def meaning_of(feature: str, half_life_shown: Callable[[float], str]) -> str | None:
    """Returns what a feature of the history or of attributes means, or None for any other feature.

    `half_life_shown` turns a number of time scales into words.
    """
    if words := (_OF_CONTENT | _OF_ORDER).get(feature):
        return words
    owner = next((name for name in _OWNERS if feature.startswith(f"{name}_")), None)
    if owner is None:
        return None
    measure = feature.removeprefix(f"{owner}_")
    if measure in _MEASURES:
        return _MEASURES[measure].format(_OWNERS[owner])
    for name, scales in HALF_LIVES.items():
        for pattern, words in _DECAYED.items():
            if measure == pattern.format(name):
                return f"{words.format(_OWNERS[owner])} (half-life {half_life_shown(scales)})"
    return None
