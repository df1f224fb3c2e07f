"""Parses GML with NetworkX, after rewriting the common departures that NetworkX refuses."""

import re

import networkx as nx

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import Network, file_by_file
from pe_spark._read.wanted import ReadRequest

_FAULTS = (nx.NetworkXError, RecursionError, TypeError, ValueError, AttributeError, LookupError)


@file_by_file
def parse_gml(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a GML file. A node's label is its `label`, or else its `name`."""
    lines = _strict_gml(file.whole_text())
    try:
        graph = nx.parse_gml(lines, label="id")
    except _FAULTS as error:
        raise InputError(f"{file} is not valid GML: {str(error)[:200]}.") from None
    network = Network("GML", wanted)
    for node, data in graph.nodes(data=True):
        network.add_node(node, data.get("label", data.get("name")), data.get("bipartite"))
    for src, dst, data in graph.edges(data=True):
        network.add_link(src, dst, graph.is_directed(), data)
    return network


def _strict_gml(text: str) -> list[str]:
    """Returns the text's lines, rewritten so that NetworkX accepts them.

    The graph is declared a multigraph, since real files repeat links without saying so. Bare labels
    are quoted, strings are put on one line, keys that start with an underscore get a prefix,
    comments are removed, and characters outside ASCII are escaped.
    """

    def mended(token: re.Match[str]) -> str:
        if token["text"]:
            return re.sub(r"[\r\n]+", " ", token["text"])
        if token["label"]:
            return f'label "{token["label"]}"'
        return {"g": "graph [ multigraph 1 ", "_": "x_"}.get(token[0][0], "")

    tokens = (
        r'(?P<text>"[^"]*")|#[^\r\n]*|'
        r'\bmultigraph\s+\d|\bgraph\s*\[|\b_|\blabel\s+(?P<label>[^\s"\[\]]+)'
    )
    return re.sub(tokens, mended, text).encode("ascii", "xmlcharrefreplace").decode().splitlines()
