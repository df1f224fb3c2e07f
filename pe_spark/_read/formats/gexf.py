"""Parses GEXF, as Gephi and NetworkX write it."""

import re
from typing import Any

from pe_spark._read.content import SourceFile
from pe_spark._read.formats.markup import closed_elements, ends_of
from pe_spark._read.formats.network import Network, file_by_file
from pe_spark._read.wanted import ReadRequest

_DIRECTIONS = {"directed": True, "undirected": False, "mutual": False}


@file_by_file
def parse_gexf(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a GEXF file. Labels can replace ids that are only a numbering."""
    network = Network("GEXF", wanted)
    titles: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    # By the format's own rule a link weighs 1 unless it says otherwise, so Gephi leaves that out.
    defaults = {"weight": "1"} if wanted.options.weight_column else {}

    def values(element: Any, kind: str) -> dict[str, str]:
        given = element.iterfind("{*}attvalues/{*}attvalue")
        return {titles[kind].get(v.get("for"), v.get("for", "")): v.get("value") for v in given}

    for tag, element, ancestors in closed_elements(file, "GEXF"):
        if tag == "attribute" and (kind := ancestors[-1].get("class")) in titles:
            title = titles[kind][element.get("id")] = element.get("title", "")
            if kind == "edge" and (default := element.findtext("{*}default")):
                defaults[title] = default
        elif tag == "node":
            side = values(element, "node").get("bipartite")
            network.add_node(element.get("id"), element.get("label"), side)
        elif tag == "edge":
            stated = (above.get("defaultedgetype") for above in ancestors)
            direction = element.get("type") or next(filter(None, stated), "undirected")
            own = {k: v for k, v in element.items() if k in ("weight", "start", "timestamp")}
            attributes = defaults | own | values(element, "edge")
            network.add_link(*ends_of(element, file), _DIRECTIONS.get(direction), attributes)
        if tag in ("node", "edge"):
            element.clear()
    # Labels are for display, so they are dropped unless the ids are only a numbering.
    if not all(re.fullmatch(r"n?\d+(\.0)?", str(node)) for node in network.labels):
        network.labels = dict.fromkeys(network.labels)
    return network
