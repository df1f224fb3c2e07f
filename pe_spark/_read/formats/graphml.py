"""Parses GraphML as a stream of elements, since NetworkX's reader would expand XML entities."""

import re
from typing import Any

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.markup import closed_elements, ends_of
from pe_spark._read.formats.network import Network, file_by_file
from pe_spark._read.wanted import ReadRequest

_DIRECTIONS = {"directed": True, "true": True, "undirected": False, "false": False}


@file_by_file
def parse_graphml(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a GraphML file. Raises InputError if it has hyperedges."""
    network = Network("GraphML", wanted)
    names: dict[str, str] = {}
    defaults: dict[str, str] = {}

    def values(element: Any) -> dict[str, str]:
        return {names[d.get("key")]: d.text for d in element if d.get("key") in names}

    for tag, element, ancestors in closed_elements(file, "GraphML"):
        if tag == "key":
            name = names[element.get("id", "")] = element.get("attr.name") or element.get("id", "")
            default = element.findtext("{*}default")
            if default and element.get("for") in ("edge", "all"):
                defaults[name] = default
        elif tag == "node":
            data = values(element)
            network.add_node(element.get("id"), data.get("name"), data.get("bipartite"))
        elif tag == "edge":
            direction = element.get("directed") or ancestors[-1].get("edgedefault")
            network.add_link(
                *ends_of(element, file), _DIRECTIONS.get(direction), defaults | values(element)
            )
        elif tag == "hyperedge":
            raise InputError(f"{file} has hyperedges. Convert them to links of two nodes.")
        if tag in ("node", "edge"):
            element.clear()
    # igraph numbers its nodes n0, n1, ... and keeps their real ids as names.
    if not all(re.fullmatch(r"n\d+", str(node)) for node in network.labels):
        network.labels = dict.fromkeys(network.labels)
    return network
