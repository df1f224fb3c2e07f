"""Parses METIS: a line of counts, then one line of neighbours for each node in turn."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import NO_ATTRIBUTES, Network, file_by_file, lines_of
from pe_spark._read.text.heading import is_count
from pe_spark._read.wanted import ReadRequest

_LINKS_THAT_CONVINCE = 20
_LINES_SAMPLED = 5000


class _MetisHeader(NamedTuple):
    """What the first line of a METIS file declares."""

    nodes: int
    links: int
    node_values: int
    """How many values (the node's size and weights) come before the neighbours on each line."""
    has_weights: bool
    """Whether each neighbour is followed by the link's weight."""


class _Invalid(Exception):
    """The text is not METIS. The message gives the reason."""


def recognises(sample: str) -> bool:
    """Returns whether the sample is METIS.

    In METIS each link is on the lines of both its ends, which no edge list has by chance.
    """
    lines = _content(sample)
    seen: set[tuple[int, int]] = set()
    mutual = 0
    try:
        header = _header(lines)
        for node, line in enumerate(islice(lines, _LINES_SAMPLED), 1):
            for other, _ in _neighbours(node, line, header):
                if other < node and (other, node) not in seen:
                    return False
                if other < node:
                    mutual += 1
                seen.add((node, other))
            if mutual >= _LINKS_THAT_CONVINCE:
                return True
    except _Invalid:
        return False
    return 1 < mutual == header.links and len(seen) == 2 * mutual


@file_by_file
def parse_metis(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the undirected network of a METIS file.

    Raises InputError unless it has the declared number of links, each on the lines of both ends.
    """
    network = Network("METIS", wanted)
    lines = _content(file.whole_text())
    upwards: list[int] = []
    downwards: list[int] = []
    try:
        header = _header(lines)
        for node, line in enumerate(lines, 1):
            for other, weight in _neighbours(node, line, header):
                if node < other:
                    network.add_link(
                        node, other, False, {"weight": weight} if weight else NO_ATTRIBUTES
                    )
                    upwards += node, other
                else:
                    downwards += other, node
        if len(network) != header.links:
            raise _Invalid(f"it declares {header.links:,} links and has {len(network):,}")
        if not np.array_equal(_in_order(upwards), _in_order(downwards)):
            raise _Invalid("some link is in the line of only one of its ends")
    except _Invalid as error:
        raise InputError(f"{file} is not valid METIS: {error}. Check that it is whole.") from None
    return network


def _content(text: str) -> Iterator[str]:
    """Returns the lines other than comments. Blank ones stay, as each is a node without links."""
    return (line for line in lines_of(text.lstrip()) if not line.startswith("%"))


def _header(lines: Iterator[str]) -> _MetisHeader:
    """Returns the header, which it takes off `lines`. Raises `_Invalid` if that line is not one."""
    fields = next(lines, "").split()
    flags = "".join(fields[2:3]).zfill(3)
    is_valid = 2 <= len(fields) <= 4 and all(map(is_count, fields))
    if not is_valid or len(flags) > 3 or flags.strip("01"):
        raise _Invalid("it must start with its numbers of nodes and links")
    has_size, has_node_weights, has_weights = (flag == "1" for flag in flags)
    node_values = 1 if has_size else 0
    if has_node_weights:
        node_values += int(fields[3]) if len(fields) == 4 else 1
    return _MetisHeader(int(fields[0]), int(fields[1]), node_values, has_weights)


def _neighbours(node: int, line: str, header: _MetisHeader) -> list[tuple[int, str]]:
    """Returns (neighbour, weight) for each link on a node's line. The weight is "" if none."""
    fields = line.split()[header.node_values :]
    others, weights = (
        (fields[::2], fields[1::2]) if header.has_weights else (fields, [""] * len(fields))
    )
    numbers = [int(other) if is_count(other) else 0 for other in others]
    is_valid = all(1 <= other <= header.nodes and other != node for other in numbers)
    if fields and not (is_valid and node <= header.nodes and len(others) == len(weights)):
        raise _Invalid(f"{line[:200]!r} cannot be the line of node {node:,} of {header.nodes:,}")
    return list(zip(numbers, weights, strict=True))


def _in_order(ends: list[int]) -> np.ndarray:
    """Returns a flat list of ends as sorted pairs, of shape (links, 2)."""
    pairs = np.array(ends, np.int64).reshape(-1, 2)
    return pairs[np.lexsort(pairs.T)]
