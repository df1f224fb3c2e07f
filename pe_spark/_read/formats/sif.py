"""Parses Cytoscape's SIF. Each line has a node, a kind of interaction, and the node's partners."""

from pe_spark._base.errors import InputError
from pe_spark._read.checks.texts import PADDING
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import Network, file_by_file, lines_of
from pe_spark._read.wanted import ReadRequest


@file_by_file
def parse_sif(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the network of a SIF file. The kind of interaction is an attribute of each link."""
    network = Network("SIF", wanted)
    text = file.whole_text()
    # By the format's own rule, one tab anywhere lets names hold spaces.
    separator = "\t" if "\t" in text else None
    for line in lines_of(text):
        if line.startswith("#") and wanted.options.comments is not False:
            continue
        fields = [field.strip(PADDING) for field in line.rstrip(PADDING).split(separator)]
        if len(fields) == 2 or (len(fields) > 2 and not all(fields)):
            raise InputError(
                f"{file} is not valid SIF: {line[:200]!r} is not a node, an interaction and other "
                "nodes. If it is a table of links, give --format text."
            )
        for other in fields[2:]:
            network.add_link(fields[0], other, None, {"interaction": fields[1]})
    return network
