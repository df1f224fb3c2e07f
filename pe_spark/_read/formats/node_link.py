"""Parses node-link JSON, as NetworkX writes it and D3 reads it."""

import json
import re
from typing import Any

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import Network, file_by_file
from pe_spark._read.wanted import ReadRequest

MOST_DEPTH = 100
_END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"))
_ENDS = {key for pair in _END_KEYS for key in pair}


def recognises(sample: str) -> bool:
    """Returns whether the sample has a list of nodes, links or edges, and is not JSON Lines.

    JSON Lines has a whole object on its first line, and more lines after it.
    """
    if not re.search(r'"(nodes|links|edges)"\s*:\s*\[', sample):
        return False
    first, _, rest = sample.strip().partition("\n")
    try:
        return not (isinstance(json.loads(first), dict) and rest)
    except (ValueError, RecursionError):
        return True


@file_by_file
def parse_node_link(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a node-link file, whose links give ids or positions of nodes."""
    graph = _parsed(file)
    nodes, links = graph.get("nodes", []), graph.get("links", graph.get("edges"))
    if not (isinstance(nodes, list) and isinstance(links, list)) or {"links", "edges"} <= {*graph}:
        raise InputError(f'{file} is no node-link JSON, which has one list of "links" or "edges".')
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    ends = [_ends(link, file) for link in links]
    linked = {end for pair in ends for end in pair}
    ids = {node["id"] for node in nodes if _is_id(node.get("id"))}
    # In D3's older form, a link gives the positions of its ends in the list of nodes.
    are_positions = bool(nodes) and not linked & ids and all(type(end) is int for end in linked)
    if are_positions and not all(0 <= end < len(nodes) for end in linked):
        raise InputError(f"{file} has links whose ends are neither ids nor positions of its nodes.")

    network = Network("node-link JSON", wanted)
    for position, node in enumerate(nodes):
        if are_positions:
            label = next(filter(_is_id, map(node.get, ("id", "name", "label"))), None)
            network.add_node(position, label, node.get("bipartite"))
        elif _is_id(node.get("id")):
            network.add_node(node["id"], side=node.get("bipartite"))
    is_directed = graph.get("directed") if isinstance(graph.get("directed"), bool) else None
    for pair, link in zip(ends, links, strict=True):
        network.add_link(*pair, is_directed, {k: v for k, v in link.items() if k not in _ENDS})
    return network


def _parsed(file: SourceFile) -> dict[str, Any]:
    """Returns the file's top-level object, or an empty one if it holds another kind of value.

    Raises InputError for invalid JSON, or for nesting deeper than `MOST_DEPTH`.
    """
    too_deep = InputError(f"{file} nests more than the {MOST_DEPTH} levels allowed.")
    text = file.whole_text()
    try:
        graph = json.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{file} is not valid JSON: {error}.") from None
    level = [graph]
    for _ in range(MOST_DEPTH):
        inner = (
            container.values() if isinstance(container, dict) else container
            for container in level
            if isinstance(container, dict | list)
        )
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return graph if isinstance(graph, dict) else {}


def _ends(link: Any, file: SourceFile) -> tuple[Any, Any]:
    """Returns a link's two ends, under the first pair of `_END_KEYS` that holds ids."""
    for src, dst in _END_KEYS if isinstance(link, dict) else ():
        if _is_id(link.get(src)) and _is_id(link.get(dst)):
            return link[src], link[dst]
    raise InputError(
        f"{file} has a link without a source and a target that are integers or text: "
        f"{ascii(link)[:200]}."
    )


def _is_id(value: object) -> bool:
    return type(value) in (int, str)
