"""Pajek, GML, GraphML and Matrix Market, which are parsed on the driver."""

import io
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pe_spark._core.errors import InputError
from pe_spark._core.reading.sources import SourceFile


class Network(NamedTuple):
    src: pa.Array
    dst: pa.Array
    description: str
    weighted: bool


def _network(
    links: Iterable[tuple[Any, Any]], labels: dict[Any, Any], form: str, weighted: bool
) -> Network:
    """Labels become the ids when every linked node has one of its own."""
    ends = [end for link in links for end in link]
    linked = set(ends)
    named = {str(labels[node]) for node in linked if labels.get(node) not in (None, "")}
    use_labels = bool(linked) and len(named) == len(linked)
    ids = pa.array([str(labels[end] if use_labels else end) for end in ends], pa.string())
    form += ", ids from node labels" if use_labels else ", ids from node ids"
    if named and not use_labels:
        form += " (labels repeat or are missing)"
    return Network(ids[0::2], ids[1::2], form, weighted)


def _read_pajek(file: SourceFile) -> Network:
    """NetworkX's reader merges nodes of the same label and lacks the list forms."""
    labels: dict[int, str] = {}
    links: list[tuple[int, int]] = []
    section, vertices, weighted = "", 0, False
    for line in re.split(r"[\r\n]+", file.whole_text()):
        fields = [q or bare for q, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not fields or fields[0].startswith(("%", "#")):
            continue
        try:
            if line.lstrip().startswith("*"):
                section = fields[0].lower()
                if section == "*vertices" and vertices:
                    break  # a project file goes on with partitions and vectors
                vertices = int(fields[1]) if section == "*vertices" else vertices
            elif section == "*vertices":
                labels[int(fields[0])] = fields[1] if len(fields) > 1 else ""
            elif section in ("*arcs", "*edges"):
                links.append((int(fields[0]), int(fields[1])))
                weighted |= len(fields) > 2
            elif section in ("*arcslist", "*edgeslist"):
                links += [(int(fields[0]), abs(int(other))) for other in fields[1:]]
            elif section == "*matrix":
                raise InputError(f"{file} holds a Pajek *Matrix. Save it with *Edges instead.")
            elif section not in ("*partition", "*vector"):
                raise InputError(f"{file} has {line!r} in the unknown section {section!r}.")
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(f"{file} has a bad row in {section}: {line!r}. Mend it.") from None
    return _network(links, labels, "Pajek", weighted)


def _read_gml(file: SourceFile) -> Network:
    import networkx as nx

    try:
        graph = nx.parse_gml(_strict_gml(file.whole_text()), label="id")
    except (nx.NetworkXError, RecursionError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{file} is not valid GML: {str(error)[:200]}.") from None
    weighted = any({"weight", "value"} & set(data) for *_, data in graph.edges(data=True))
    labels = {node: data.get("label", data.get("name")) for node, data in graph.nodes(data=True)}
    return _network(graph.edges(), labels, "GML", weighted)


def _strict_gml(text: str) -> list[str]:
    """Real files repeat links without saying so, and take other liberties that NetworkX refuses."""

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


def _read_graphml(file: SourceFile) -> Network:
    """Only the links are wanted, which streaming gives without NetworkX's entity expansion."""
    from defusedxml import DefusedXmlException, ElementTree

    links, names, keys, tag = [], {}, {}, ""
    # XML may declare its own encoding, which the parser follows unless the user names one.
    stream = (
        io.BytesIO(file.whole_bytes())
        if file.encoding == "utf-8"
        else io.StringIO(file.whole_text())
    )
    try:
        for _, element in ElementTree.iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "key":
                keys[element.get("id")] = element.get("attr.name")
            elif tag == "node":
                named = (data.text for data in element if keys.get(data.get("key")) == "name")
                names[element.get("id")] = next(named, None)
            elif tag == "edge":
                links.append((element.get("source"), element.get("target")))
                if not all(links[-1]):
                    raise InputError(f"{file} has an edge with a missing end: {element.attrib}.")
            elif tag == "hyperedge":
                raise InputError(f"{file} has hyperedges. Convert them to links of two nodes.")
            if tag != "data":
                element.clear()
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(
            f"{file} declares XML entities, which are not expanded. Remove them."
        ) from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"{file} is not valid GraphML: {error}. Is its --encoding another?"
        ) from None
    if tag != "graphml":
        raise InputError(f"{file} is XML with the root <{tag}>. Export it as GraphML.")
    # igraph numbers its nodes n0, n1, ... and keeps their real ids as names.
    is_numbered = all(re.fullmatch(r"n\d+", str(node)) for node in names)
    return _network(links, names if is_numbered else {}, "GraphML", "weight" in keys.values())


def _read_matrix_market(file: SourceFile) -> Network:
    from scipy.io import mmread

    text = re.sub(r"^\s*%+", "%%", file.whole_text()).replace("\r\n", "\n").replace("\r", "\n")
    banner, _, rest = text.partition("\n")
    if "coordinate" not in banner.lower():
        raise InputError(f"{file} is a dense matrix. Save it in coordinate form.")
    # Read as general, a symmetric file gives its rows as they stand and not mirrored. Read as a
    # pattern, its values are passed over.
    general = f"%%MatrixMarket matrix coordinate pattern general\n{rest.rstrip()}\n"
    try:
        matrix: Any = mmread(io.BytesIO(general.encode()))
    except (ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"{file} is not valid Matrix Market: {error}") from None
    ends = [
        pa.array(side.astype(np.int64) + 1).cast(pa.string()) for side in (matrix.row, matrix.col)
    ]
    form = "Matrix Market"
    if matrix.shape[0] != matrix.shape[1]:
        form += ", not square, so ids are marked left: and right:"
        ends = [
            pc.binary_join_element_wise(side, ids, "")
            for side, ids in zip(("left:", "right:"), ends, strict=True)
        ]
    return Network(ends[0], ends[1], form, weighted="pattern" not in banner.lower())


READERS: dict[str, Callable[[SourceFile], Network]] = {
    "pajek": _read_pajek,
    "gml": _read_gml,
    "graphml": _read_graphml,
    "mtx": _read_matrix_market,
}
