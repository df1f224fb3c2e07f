"""A trained model, and its file: JSON that holds only names and numbers, with a checksum."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import pairwise
from typing import Any

from pe_spark._attributes.kinds import attribute_of_json
from pe_spark._base.arrays import Array
from pe_spark._base.digests import digest
from pe_spark._base.errors import InputError
from pe_spark._base.files import Location, is_remote, local_location
from pe_spark._base.options import flag
from pe_spark._base.words import listed
from pe_spark._graph.attributes import Layout
from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import INDICES, LEARNED
from pe_spark._ranker.calibration import Curve
from pe_spark._ranker.forest import MOST_LEAVES, Branch, Tree
from pe_spark._ranker.rules import RULES, Rules
from pe_spark._ranker.sketch import Sketch
from pe_spark._ranker.views import ViewSpec
from pe_spark._read.options import ReadOptions

FORMAT, VERSION = "pe-spark model", 4
_READABLE_VERSIONS = (1, 3, 4)
"""Version 3 adds the part for repeats, and the fields from `sketch` on. No release wrote a 2.
Version 4 adds `weighing`, `has_order`, `rules`, `Part.calibration`, `Kind.takes_last`,
`Kind.typed` and `Attribute.folds_case`."""
LISTS, PAIRS, REPEATS = "lists", "pairs", "repeats"
"""The purposes: to order a node's unlinked candidates, to score any given pair as a missing link,
and to score any pair, linked or not, as one of the source's next events."""
PURPOSES = {LISTS: "suggestions", PAIRS: "given pairs", REPEATS: "next events"}
"""What messages call each purpose."""
WEIGHING = ("weight_column", "weight_power", "half_life", "repeats")
"""The options that make the links' weights."""
_SEEN_BY_CHANCE = 0.01
"""A sketch mistakes about one unseen link in a thousand for a seen one. This leaves a margin."""
_FEWEST_TO_CLEAR = 20
"""If the sketch can check fewer test links than this, it cannot show that they are unseen."""
_LARGEST_VALUE, _HIGHEST_RANK = 1e30, 1024
_LARGEST_FILE, _MARKED_WITHIN = 1 << 26, 100
"""In bytes: the most that is read of a model, and how near its start `FORMAT` must appear."""
_REMEDY = "Train a new one."


@dataclass(frozen=True)
class Part:
    """A model's trees for one purpose, and how well they did."""

    metric: str
    """The name of the metric in `held_out`."""
    held_out: dict[str, float]
    """The metric for `learned` and for single indices, on hidden links that were not fitted on."""
    best_index: str
    """The best of those single indices. It gives the scores if there are no trees."""
    links: int
    """How many hidden links were among the examples to fit on."""
    features: tuple[str, ...] = field(repr=False)
    """The features' names, in the order in which the trees number them."""
    trees: tuple[Tree, ...] = field(repr=False)
    """Empty, as is `features`, if there were too few links to learn from."""
    calibration: Curve = field(default=Curve(), repr=False)
    """Turns the trees' sum into the score."""

    def summary(self) -> str:
        """Returns a phrase on how the part scores, with its held-out figure."""
        if not self.trees:
            return f"too few links to learn, so {self.best_index}"
        figure = self.held_out.get(LEARNED)
        return f"{self.metric} {figure:.3f}" if figure is not None else "trees"


@dataclass(frozen=True)
class Model:
    """A trained ranker, as `train` returns it. Pass it as `model` to score with it.

    `parts["lists"].held_out` and `parts["pairs"].held_out` compare it with single indices, on
    hidden links that it was not fitted on.
    """

    kind: Kind
    uses_times: bool
    """Whether it was trained on folds by time. It then needs times to score."""
    seed: int
    nodes: int
    links: int
    """With `nodes`, the size of the graph that it was trained on."""
    parts: dict[str, Part]
    """By purpose. A model that is trained for a single run may have only one."""
    sketch: Sketch | None = field(default=None, repr=False, compare=False)
    """A sketch of the training links. None if the model was read from format version 1, or was
    trained for a single run."""
    time_scale: float | None = None
    """The unit of the half-lives in its features, in that of the times. None if it has no such."""
    attributes: tuple[Layout | None, ...] = ()
    """For each set of nodes, how its attributes are encoded, if the model uses any."""
    has_latent: bool = False
    ranks: tuple[int, ...] = ()
    """With `has_latent`, as in `ViewSpec`."""
    latest_time: float | None = field(default=None, compare=False)
    """The time of the latest row in training, if a saved model's rows had times."""
    proposes_by_walks: bool = False
    """Whether its candidates are estimated by random walks, instead of being searched for."""
    has_order: bool = False
    """Whether it has the features and the candidates of the index `sequence`."""
    weighing: dict[str, Any] | None = field(default=None, compare=False)
    """The options in `WEIGHING` as `train` was given them. None before format version 4."""
    rules: Rules | None = field(default=None, repr=False)
    """If the links have types. The model then has only the part for lists."""

    def __hash__(self) -> int:
        return hash((self.kind, self.seed, self.nodes, self.links))

    def __repr__(self) -> str:
        facts = [f"{self.nodes:,} nodes", f"{self.links:,} links", str(self.kind)]
        facts += ["times"] * self.uses_times + ["attributes"] * bool(self.attributes)
        parts = (f"{PURPOSES[purpose]}: {part.summary()}" for purpose, part in self.parts.items())
        return f"<Model of {', '.join(facts)}; {'; '.join(parts)}>"

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the model to a local file, whole or not at all.

        A different model there is replaced only with `overwrite`, and any other file never. For a
        path on a cluster, give `train` its `output`.
        """
        self.write(_local_file(path, "output"), overwrite)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Returns the model in a local file that `save` or any release's `train` wrote.

        For a path on a cluster, pass that path as `model`.
        """
        return cls.read(_local_file(path, "model"))

    def reading_for(self, given: ReadOptions) -> ReadOptions:
        """Returns the options, with the model's own for the kind of graph where none was given."""
        brought = dict(self.weighing or {})
        for name in {"weight_column", "half_life"} & brought.keys():
            if getattr(given, name) and not brought[name]:
                raise InputError(f"The model was trained without {flag(name)}. Leave that out.")
        if given.bipartite is None and given.directed is None:
            brought |= {"bipartite": self.kind.two_sided or None}
            brought |= {"directed": self.kind.directed or None}
        if self.rules:
            brought |= {"type_column": self.rules.type_column}
            brought |= {} if given.bipartite else {"directed": self.kind.directed}
        return replace(given, **{k: v for k, v in brought.items() if getattr(given, k) is None})

    def purpose_for(self, purpose: str, predicts_repeats: bool) -> str:
        """Returns the part that serves `LISTS` or `PAIRS`, with or without --include-linked."""
        if REPEATS in self.parts and (predicts_repeats or purpose not in self.parts):
            return REPEATS
        return purpose

    def parts_used(self, predicts_repeats: bool) -> list[str]:
        """Returns the parts that serve any purpose, with or without --include-linked."""
        used = {self.purpose_for(purpose, predicts_repeats) for purpose in (LISTS, PAIRS)}
        return [name for name in self.parts if name in used]

    def view_spec(self, predicts_repeats: bool) -> ViewSpec:
        """Returns what the model's features need of a graph, with or without --include-linked."""
        return self.views_of(REPEATS in self.parts_used(predicts_repeats))

    def views_of(self, has_repeats: bool) -> ViewSpec:
        """Returns what the part for repeats needs of a graph, or else what the other parts need."""
        return ViewSpec(
            self.uses_times,
            has_repeats or self.time_scale is not None,
            self.time_scale,
            has_content=bool(self.attributes),
            has_latent=self.has_latent,
            has_order=self.has_order,
            ranks=() if has_repeats else self.ranks,
        )

    def check_fit(self, kind: Kind, has_times: bool) -> None:
        """Raises InputError if the graph is of another kind, or lacks times that the model uses."""
        if kind.half_life != self.kind.half_life:
            own = self.kind.half_life
            how = (
                f"with --half-life {own:.15g}, in the times' unit" if own else "without --half-life"
            )
            raise InputError(f"The model was trained {how}. Score with it in the same way.")
        if str(kind) != str(self.kind):
            raise InputError(
                f"The model was trained on a {self.kind} graph, and this one is {kind}. "
                "Give the same --bipartite, --directed, --weight-column and --type-column as in "
                "training."
            )
        if kind.takes_last != self.kind.takes_last:
            how = "with" if self.kind.takes_last else "without"
            raise InputError(f"The model was trained {how} --repeats last. Score in the same way.")
        if kind != self.kind:
            raise InputError(f"The model was trained with --weight-power {self.kind.weight_power}.")
        if self.uses_times and not has_times:
            raise InputError(
                "The model was trained on links with times, and these have none. "
                "Give --time-column, or train on links without times."
            )

    def check_unseen(self, hashes: Array) -> list[str]:
        """Returns a remark if the sketch can check too few test links, or else none.

        Raises InputError if the model was trained on some of them. A model without a sketch always
        gets the remark. `hashes` are those of the test links.
        """
        seen, sampled = 0, 0
        if self.sketch is not None:
            seen, sampled = self.sketch.count_seen(hashes)
        if seen > min(sampled / 2, _SEEN_BY_CHANCE * sampled + 1):
            raise seen_the_test_links(seen / sampled)
        if sampled < _FEWEST_TO_CLEAR:
            return ["The model's figures are honest only if it was trained without the test links."]
        return []

    def fallback_warnings(self, purposes: Sequence[str] | None = None) -> tuple[str, ...]:
        """Returns a warning for each purpose that has no trees, naming the index used instead."""
        return tuple(
            f"Training had too few links to learn {PURPOSES[purpose]} from, so the ranker uses the "
            + ("rules alone." if self.rules else f"best single index, {part.best_index}.")
            for purpose in purposes or self.parts
            if not (part := self.parts[purpose]).trees
        )

    def to_bytes(self) -> bytes:
        """Returns the content of the model's file, in the current format version."""
        content = asdict(self)
        whole = {"format": FORMAT, "version": VERSION, "sha256": digest(content), **content}
        return json.dumps(whole, separators=(",", ":")).encode() + b"\n"

    @classmethod
    def read(cls, file: Location) -> "Model":
        """Returns the model in a file. Raises InputError if it is unreadable or no valid model."""
        try:
            if file.is_folder():
                raise InputError(f"The model {file} is a folder. Give the file that train wrote.")
            with file.open() as stream:
                return cls.from_bytes(stream.read(_LARGEST_FILE), str(file))
        except OSError as error:
            raise InputError(
                f"The model {file} cannot be read: {error.strerror or error}."
            ) from None

    def write(self, file: Location, overwrite: bool) -> None:
        """Writes the model's file, whole or not at all.

        Raises InputError if the file cannot be written, or holds something that must be kept:
        anything but a model or, without `overwrite`, a different one.
        """
        content = self.to_bytes()
        try:
            if file.exists():
                with file.open() as stream:
                    present = stream.read(len(content) + 1)
                if not _is_marked(present):
                    raise InputError(f"{file} exists, and is not a model. Write elsewhere.")
                if present != content and not overwrite:
                    raise InputError(f"{file} holds another model. overwrite=True replaces it.")
            file.parent.make_folder()
            file.put(content, file.parent)
        except OSError as error:
            raise InputError(f"{file} cannot be written: {error.strerror or error}.") from None

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Model":
        """Returns the model that a file holds. `name` is what errors call the file.

        Raises InputError if the data is not a model, is damaged, or has an unknown format version.
        """
        if not _is_marked(data):
            raise InputError(f"{name} is not a model of pe-spark. {_REMEDY}")
        try:
            content = json.loads(data)
            _, version, checksum = (content.pop(key) for key in ("format", "version", "sha256"))
            if version in _READABLE_VERSIONS:
                _require(checksum == digest(content), "its checksum does not match")
                return _model_of(**content)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            cause = str(error) if type(error) is ValueError else "it is cut short or malformed"
            raise InputError(f"The model {name} is damaged: {cause}. {_REMEDY}") from None
        raise InputError(
            f"The model {name} has format version {version}, and this pe-spark reads the "
            f"versions {listed([*map(str, _READABLE_VERSIONS)])}. {_REMEDY}"
        )


def seen_the_test_links(share: float = 1.0) -> InputError:
    """Returns the error for a model that is to be evaluated on links that it learned from."""
    return InputError(
        f"The model has seen the test links: it was trained on about {share:.0%}. Drop --model, "
        "and --index learned trains on each split without them. Or give later links as --test."
    )


def _local_file(path: str | os.PathLike[str], keyword: str) -> Location:
    """Returns a local path's location. `keyword` takes the paths that only Spark can reach."""
    if is_remote(name := os.fspath(path)):
        raise InputError(f"Only Spark can reach {name}. Pass it as {keyword}= to a Graph on Spark.")
    return local_location(name)


def _is_marked(data: bytes) -> bool:
    """Returns whether the data starts as a model's file does, with the format's name."""
    return FORMAT.encode() in data[:_MARKED_WITHIN]


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def _model_of(kind: dict[str, Any], parts: dict[str, Any], **facts: Any) -> Model:
    """Returns the model for parsed JSON. `from_bytes` reports whatever this raises as damage."""
    if kind.get("typed") or facts.get("rules") is not None:
        facts["rules"] = Rules.of_json(facts["rules"])
        _require(kind["typed"] and {*parts} == {LISTS}, f"with rules it must have only {LISTS}")
    else:
        is_whole = {*parts} in ({LISTS, PAIRS}, {REPEATS}, {*PURPOSES})
        _require(is_whole, f"it must have the parts {LISTS} and {PAIRS}, or {REPEATS}")
    if facts.get("time_scale") is not None:
        _require(_number(facts["time_scale"]) > 0, "its time scale is not positive")
    if facts.get("latest_time") is not None:
        _number(facts["latest_time"])
    if facts.get("sketch") is not None:
        bound, marks = facts["sketch"]
        _require(
            all(type(n) is int and 0 <= n < 2**64 for n in (bound, *marks)), "its sketch is bad"
        )
        facts["sketch"] = Sketch(bound, tuple(marks))
    if facts.get("weighing") is not None:
        _require({*facts["weighing"]} == {*WEIGHING}, "its options are not valid")
    facts["attributes"] = tuple(
        layout and (*map(attribute_of_json, layout),) for layout in facts.get("attributes", ())
    )
    _require(type(facts.get("proposes_by_walks", False)) is bool, "a flag is not true or false")
    facts["ranks"] = ranks = tuple(facts.get("ranks", ()))
    _require(all(type(n) is int and 0 < n <= _HIGHEST_RANK for n in ranks), "a rank is not valid")
    _require([*ranks] == sorted(ranks), "its ranks are not in order")
    simple = (RULES,) if kind.get("typed") else tuple(INDICES)
    return Model(
        Kind(**kind),
        parts={purpose: _part_of(simple, **parts[purpose]) for purpose in parts},
        **facts,
    )


def _part_of(
    simple: Sequence[str], /, features: Sequence[str], trees: Sequence[Any], **facts: Any
) -> Part:
    """Returns the part for parsed JSON. `simple` has the names that its `best_index` may have."""
    _require(facts["best_index"] in simple, "it names an unknown index")
    facts["held_out"] = {name: _number(value) for name, value in facts["held_out"].items()}
    checked = tuple(_tree_of(tree, len(features)) for tree in trees)
    _require(all(_leaves(tree) <= MOST_LEAVES for tree in checked), "a tree has too many leaves")
    sums, scores = (tuple(map(_number, own)) for own in facts.get("calibration", Curve()))
    is_rising = all(a < b for own in (sums, scores) for a, b in pairwise(own))
    _require(len(sums) == len(scores) and is_rising, "its calibration is no rising curve")
    facts["calibration"] = Curve(sums, scores)
    return Part(features=tuple(map(str, features)), trees=checked, **facts)


def _tree_of(node: Any, features: int) -> Tree:
    """Returns the tree for parsed JSON, in which a branch is a list and a leaf is a number."""
    if not isinstance(node, list):
        return _number(node)
    _require(len(node) == len(Branch._fields), "a tree is malformed")
    feature, threshold, mean, *sides = node
    _require(type(feature) is int and 0 <= feature < features, "a tree tests an unknown feature")
    left, right = (_tree_of(side, features) for side in sides)
    return Branch(feature, _number(threshold), _number(mean), left, right)


def _number(value: Any) -> float:
    """Returns the value. Raises ValueError unless it is a float within ±`_LARGEST_VALUE`."""
    _require(type(value) is float and math.fabs(value) <= _LARGEST_VALUE, "a number is not valid")
    return float(value)


def _leaves(tree: Tree) -> int:
    return _leaves(tree.left) + _leaves(tree.right) if isinstance(tree, Branch) else 1
