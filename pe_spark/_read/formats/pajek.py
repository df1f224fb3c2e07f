"""Parses Pajek. NetworkX's reader merges nodes of the same label, and lacks the list forms."""

import re

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile
from pe_spark._read.formats.network import Network, file_by_file, lines_of
from pe_spark._read.text.heading import is_number
from pe_spark._read.wanted import ReadRequest


@file_by_file
def parse_pajek(file: SourceFile, wanted: ReadRequest) -> Network:
    """Returns the first network in a Pajek file.

    A second number after *Vertices makes it two-sided: nodes above that number are on the right.
    Raises InputError for a *Matrix, an unknown section or a bad row.
    """
    network = Network("Pajek", wanted)
    section = ""
    sizes: list[int] = []
    # A link with no value weighs 1 by the format's own rule.
    unweighted = {"weight": "1"} if wanted.options.weight_column else {}

    def add(src: int, dst: int, value: dict[str, str]) -> None:
        network.add_link(src, dst, section.startswith("*arcs"), value)
        if len(sizes) > 1:
            network.is_right |= {end: end > sizes[1] for end in (src, dst)}

    for line in lines_of(file.whole_text()):
        fields = [q or bare for q, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not fields or fields[0].startswith(("%", "#")):
            continue
        try:
            if line.lstrip().startswith("*"):
                section = fields[0].lower()
                if section == "*vertices" and sizes:
                    break  # A project file goes on with partitions and vectors.
                if section == "*vertices":
                    sizes = [int(fields[1]), *(int(n) for n in fields[2:3] if n.isdecimal())]
            elif section == "*vertices":
                network.add_node(int(fields[0]), fields[1] if len(fields) > 1 else "")
            elif section in ("*arcs", "*edges"):
                # Drawing options come in pairs, so an odd field out is the value.
                has_value = len(fields) > 2 and (is_number(fields[2]) or len(fields) % 2 == 1)
                add(
                    int(fields[0]),
                    int(fields[1]),
                    {"weight": fields[2]} if has_value else unweighted,
                )
            elif section in ("*arcslist", "*edgeslist"):
                for other in fields[1:]:
                    add(int(fields[0]), abs(int(other)), unweighted)
            elif section == "*matrix":
                raise InputError(f"{file} holds a Pajek *Matrix. Save it with *Edges instead.")
            elif section not in ("*partition", "*vector"):
                raise InputError(f"{file} has {line[:200]!r} in the unknown section {section!r}.")
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(
                f"{file} has a bad row in {section}: {line[:200]!r}. Mend it."
            ) from None
    return network
