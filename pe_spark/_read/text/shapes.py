"""Stops at tables that are not edge lists, before their first two columns are read as links."""

import re

from pe_spark._base.errors import InputError
from pe_spark._read.text.heading import Heading, Row, all_numbers, is_number, names_the_ends
from pe_spark._read.wanted import ReadRequest


def refuse_other_shapes(
    rows: list[Row], heading: Heading, source: str, wanted: ReadRequest
) -> None:
    """Raises InputError if rows that do not name their ends are a matrix or lists of neighbours."""
    has_header, body = bool(heading.names), rows[heading.rows :]
    is_named = wanted.states_ends or names_the_ends(heading.names or [], wanted)
    if len(wanted.ends) != 2 or not body:
        return
    if is_named and not wanted.states_ends and _has_lists_in_cells(body):
        longest = max((row[1] for row in body), key=len)
        raise InputError(
            f"{source} has a list of ids in one field, as in {longest[:60]!r}. Write one link a "
            f"row, as pandas' explode does. {wanted.columns_remedy}"
        )
    if is_named:
        return
    rows = rows[heading.rows - has_header :]
    if len(rows) > 2 and (_is_labelled_matrix(rows) or _is_bare_matrix(body)):
        raise InputError(
            f"{source} looks like an adjacency matrix. Convert it to one link a row. "
            f"{wanted.columns_remedy}"
        )
    if all(re.fullmatch(r"[(\[][^)\]]*", row[0]) for row in body):
        raise InputError(f"{source} has rows in brackets, as in {body[0][0]!r}. Remove them.")
    kinds, widths = {"".join(row[1:2]) for row in body}, {*map(len, body)}
    is_sif = len(widths) > 1 and 2 not in widths and 3 * len(kinds) <= len(body)
    is_sif = is_sif and not has_header and not any(map(is_number, kinds))
    if is_sif or (len(body) > 1 and _lists_neighbours(body, has_header)):
        raise InputError(
            f"{source} looks like an adjacency list, with rows such as "
            f"{' '.join(max(body, key=len)[:8])!r}. If it is one, give {wanted.flag('format')} "
            f"{'sif' if is_sif else 'adjlist'}. {wanted.columns_remedy}"
        )


def _has_lists_in_cells(rows: list[Row]) -> bool:
    """Returns whether each row is another node, with a list of ids that recur in other lists."""
    if {*map(len, rows)} != {2} or len({row[0] for row in rows}) < len(rows):
        return False
    lists = [[own.strip(" '\"") for own in re.split("[,;|]", row[1].strip("[]{}"))] for row in rows]
    members = [member for own in lists for member in own]
    # Names and addresses have commas too, but about as many each.
    is_ragged = len({*map(len, lists)}) > 2
    return is_ragged and len(members) > 2.5 * len(rows) and len({*members}) < len(members) / 2


def _is_labelled_matrix(rows: list[Row]) -> bool:
    """Returns whether the rows are numbers with the same labels on the top and the side."""
    down, across = [row[0] for row in rows[1:]], rows[0][1 - max(map(len, rows[1:])) :]
    shared = min(len(down), len(across))
    is_labelled = shared >= 3 and len({*across}) == len(across) and down[:shared] == across[:shared]
    return is_labelled and all(all_numbers(filter(None, row[1:])) for row in rows[1:])


def _is_bare_matrix(rows: list[Row]) -> bool:
    """Returns whether the rows are all 0 and 1, or a square that is symmetric or hollow."""
    size = len(rows[0])
    if size < 3 or any(len(row) != size or not all_numbers(row) for row in rows):
        return False
    cells = [[float(value.replace(",", ".")) for value in row] for row in rows]
    is_binary = all(value in (0, 1) for row in cells for value in row)
    if len(rows) != size:
        return is_binary and size > 3
    is_hollow = not any(cells[n][n] for n in range(size))
    return is_binary or is_hollow or cells == [[*column] for column in zip(*cells, strict=True)]


def _lists_neighbours(rows: list[Row], has_header: bool) -> bool:
    """Returns whether each row is a different node, followed by other nodes."""
    firsts = {row[0] for row in rows}
    if len(firsts) < len(rows) or all(re.fullmatch(r"1\d{9}(\d{3})?", first) for first in firsts):
        return False
    if all(re.match(r"[^:]+:( |$)", first) for first in firsts):
        return True
    packed = [re.findall(r"[^\s,;|\[\]']+", row[1]) for row in rows if len(row) == 2]
    members = [member for own in packed if len(own) > 1 for member in own]
    if 3 * sum(len(own) > 1 for own in packed) >= len(rows):
        return all_numbers([*firsts, *members]) or 2 * sum(m in firsts for m in members) > len(
            members
        )
    widths, extras = {*map(len, rows)}, {value for row in rows for value in row[2:]} - {""}
    if has_header or not extras or not all(map(all, rows)):
        return False
    if len(widths) == 1:
        arcs = {(row[0], value) for row in rows for value in row[1:]}
        return all((b, a) in arcs and a != b for a, b in arcs)
    return len(widths) > 2 or bool(extras & (firsts | {row[1] for row in rows if len(row) > 1}))
