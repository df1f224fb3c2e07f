"""Parses DIMACS: shortest paths (.gr), colouring and cliques (.col), flows, and PACE's variant."""

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import NO_ATTRIBUTES, Network, file_by_file, lines_of
from pe_spark._read.text.heading import is_count
from pe_spark._read.wanted import ReadRequest


@file_by_file
def parse_dimacs(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a DIMACS file, in which "a" lines are directed and others are not.

    Raises InputError if the links do not agree with the counts in the "p" line.
    """
    network = Network("DIMACS", wanted)
    size: list[int] = []
    for line in lines_of(file.whole_text()):
        fields = line.split()
        if not fields or fields[0][0] in "c%#" or fields[0] in ("n", "d", "v", "x"):
            continue  # Comments, and facts about nodes.
        if fields[0] == "p" and not size and len(fields) >= 4 and all(map(is_count, fields[2:4])):
            size = [int(count) for count in fields[2:4]]
            continue
        kind, values = (fields[0], fields[1:]) if fields[0] in ("a", "e") else ("e", fields)
        ends = [int(end) for end in values[:2] if is_count(end)]
        if len(ends) < 2 or not size or max(ends) > size[0]:
            raise InputError(
                f"{file} is not valid DIMACS: {line[:200]!r} is no link between nodes that a "
                "line such as 'p edge NODES LINKS' has declared. "
                "If it is a table, give --format text."
            )
        value = {"weight": values[2]} if len(values) == 3 else NO_ATTRIBUTES
        network.add_link(ends[0], ends[1], kind == "a", value)
    # Published files differ on whether a link that is written both ways counts twice.
    if not size or size[1] not in (len(network), 2 * len(network), len(network) / 2):
        declared = f"{size[1]:,}" if size else "no"
        raise InputError(
            f"{file} declares {declared} links in a DIMACS 'p' line, but has {len(network):,}. "
            "Check that it is whole."
        )
    return network
