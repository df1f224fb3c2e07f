"""Recognises tables that are not edge lists, before their first two columns are read as links."""

import re
from collections import Counter

from pe_spark._base.errors import InputError
from pe_spark._read.text.fields import (
    Row,
    all_numbers,
    is_count,
    is_date,
    is_number,
    usual_width,
)
from pe_spark._read.text.likeness import likelier_ends
from pe_spark._read.wanted import ReadRequest

_WIDEST_WITHOUT_HEADER = 6
_RAGGED_FORMATS = {"adjlist": "an adjacency list", "metis": "METIS", "sif": "SIF"}


def refuse_matrix(rows: list[Row], whole: bool, source: str, wanted: ReadRequest) -> None:
    """Raises InputError if the rows, including any header, look like an adjacency matrix.

    `whole` says that they are the whole file.
    """
    if _is_labelled_matrix(rows) or _is_bare_matrix(rows, whole):
        raise InputError(
            f"{source} looks like an adjacency matrix. Convert it "
            f"to one link a row. {wanted.columns_remedy}"
        )


def refuse_other_shapes(rows: list[Row], source: str, wanted: ReadRequest) -> None:
    """Raises InputError if rows without a header do not look like an edge list.

    They may look like an adjacency list, METIS or SIF, have too many columns, or seem to have nodes
    in the third.
    """
    if ragged := _ragged_format(rows):
        example = " ".join(max(rows, key=len)[:8])
        raise InputError(
            f"{source} looks like {_RAGGED_FORMATS[ragged]}, with rows such as {example!r}. "
            f"{wanted.format_remedy(ragged)} {wanted.columns_remedy}"
        )
    if usual_width(rows) > _WIDEST_WITHOUT_HEADER or _third_column_holds_nodes(rows):
        if wanted.is_list:
            others = (
                "Give --list-format adjlist for rows of a node and its neighbours, or "
                "--list-format negatives for rows of a test pair and its negatives."
            )
        else:
            others = "Add --bipartite if they hold two kinds of node."
        raise _which_ends(rows, source, f"{wanted.columns_remedy} {others}")


def refuse_other_ends(rows: list[Row], source: str, wanted: ReadRequest) -> None:
    """Raises InputError if the numbers suggest that the ends are not the first two columns.

    `rows` come from all over the sample, and have three or more columns and no header.
    """
    ends = likelier_ends(rows)
    if ends is None:
        return
    remedy = (
        f"Give --source-column {ends[0]} --target-column {ends[1]} if those are, or else 1 and 2."
    )
    raise _which_ends(rows, source, wanted.columns_remedy if wanted.is_list else remedy)


def _which_ends(rows: list[Row], source: str, remedy: str) -> InputError:
    """Returns the error which says that the first two columns may not be the ends."""
    return InputError(
        f"{source} has {usual_width(rows)} columns and no header, and the first two may not be "
        f"the ends, as in {' '.join(rows[0][:8])!r}. {remedy}"
    )


def _ragged_format(rows: list[Row]) -> str | None:
    """Returns "adjlist", "sif" or "metis" if the rows look like that format, and else None."""
    widths = Counter(map(len, rows))
    if len(widths) == 1:
        return "adjlist" if _is_adjacency_list(rows) else None
    kinds = {row[1] for row in rows if len(row) > 1}
    nodes = {value for row in rows for value in (row[0], *row[2:])}
    has_words_between = 3 * len(kinds) <= len(rows) and not any(map(is_number, kinds))
    if 2 not in widths and has_words_between and not kinds & nodes:
        return "sif"
    if _is_adjacency_list(rows):
        return "adjlist"
    starts_with_counts = 2 <= len(rows[0]) <= 4 and all(map(is_count, rows[0]))
    is_ragged = len(widths) > 3 and 2 * max(widths.values()) < len(rows)
    if is_ragged and starts_with_counts and all(is_count(v) for row in rows for v in row):
        return "metis" if int(rows[0][0]) >= len(rows) - 1 else None
    return None


def refuse_packed_ends(
    rows: list[Row], ends: tuple[int, ...], source: str, wanted: ReadRequest
) -> None:
    """Raises InputError if the columns at `ends` are not single ids: `1,"[2, 3]"` or `(1, 2)`."""
    pairs = [(row[ends[0]], row[ends[1]]) for row in rows if len(row) > max(ends)]
    if pairs and all(re.fullmatch(r"[(\[][^)\]]*", first) for first, _ in pairs):
        raise InputError(f"{source} has rows in brackets, as in {pairs[0][0]!r}. Remove them.")
    firsts = {first for first, _ in pairs}
    if not len(firsts) == len(pairs) > 1:
        return
    lists = [
        found for _, second in pairs if len(found := re.findall(r"[^\s,;|\[\]']+", second)) > 1
    ]
    members = [member for found in lists for member in found]
    are_nodes = all_numbers([*firsts, *members]) or 2 * sum(m in firsts for m in members) > len(
        members
    )
    if 3 * len(lists) >= len(pairs) and are_nodes:
        raise InputError(
            f"{source} looks like an adjacency list, with neighbours such as {lists[0][:8]}. "
            f"{wanted.format_remedy('adjlist')} {wanted.columns_remedy}"
        )


def _is_labelled_matrix(rows: list[Row]) -> bool:
    """Returns whether the rows are numbers with the same labels on the top and the side."""
    if len(rows) < 3 or not all(all_numbers(filter(None, row[1:])) for row in rows[1:]):
        return False
    down = [row[0] for row in rows[1:]]
    width = max(len(row) for row in rows[1:]) - 1
    across = rows[0][-width:]
    shared = min(len(down), len(across))
    return shared >= 3 and len(set(across)) == len(across) and down[:shared] == across[:shared]


def _is_bare_matrix(rows: list[Row], whole: bool) -> bool:
    """Returns whether the rows look like a matrix without row labels.

    A square of numbers does if it is binary, symmetric or zero on its diagonal. Any other shape
    must be binary, and have over three columns if it is the `whole` file.
    """
    size = len(rows[0])
    body = rows if all_numbers(rows[0]) else rows[1:]
    if size < 3 or not body or any(len(row) != size or not all_numbers(row) for row in body):
        return False
    cells = [[float(value.replace(",", ".")) for value in row] for row in body]
    binary = all(value in (0, 1) for row in cells for value in row)
    if len(body) != size:
        return binary and (size > 3 or not whole)
    hollow = all(cells[i][i] == 0 for i in range(size))
    return binary or hollow or cells == [list(column) for column in zip(*cells, strict=True)]


def _is_adjacency_list(rows: list[Row]) -> bool:
    """Returns whether each row looks like a different node, followed by its neighbours."""
    if all(row[0].endswith(":") or ": " in row[0] for row in rows):
        return len(rows) > 1 and len({row[0].split(":")[0] for row in rows}) == len(rows)
    firsts = {row[0] for row in rows}
    if len(firsts) < len(rows):
        return False
    extras = [(row[0], value) for row in rows for value in row[2:]]
    if not extras or (are_times(firsts) and not are_times({value for _, value in extras})):
        return False
    arcs = {(row[0], value) for row in rows for value in row[1:]}
    if len({len(row) for row in rows}) == 1:
        return all((b, a) in arcs and a != b for a, b in arcs)
    known = firsts | {row[1] for row in rows if len(row) > 1}
    widths = {len(row) for row in rows}
    return len(widths) > 2 or any(value in known for _, value in extras)


def _third_column_holds_nodes(rows: list[Row]) -> bool:
    """Returns whether the rows are like `a knows b`, or have a time or a row number as an end."""
    wide = [row for row in rows if len(row) > 2]
    if 2 * len(wide) < len(rows):
        return False
    first, second, third = ({row[i] for row in wide} for i in range(3))
    if are_times(third):
        return False
    if are_times(first) != are_times(second):
        return True
    if (
        not any(map(is_number, second))
        and not second & (first | third)
        and len(second) < len(third)
    ):
        # A few words between two columns of ids, unless the third holds weights.
        return all_numbers(third) == all_numbers(first) and all(
            re.fullmatch(r"\D+|[^.]+", v) for v in third
        )
    if not any(map(is_number, third)):
        return len(third & (first | second)) > len(first & second)
    counts = ([str(n) for n in range(start, start + len(wide))] for start in (0, 1))
    is_varied = all(value.isdecimal() for value in third) and len(third) > max(len(second) // 2, 3)
    if [row[0] for row in wide] not in counts or len(wide) <= 5 or not is_varied:
        return False
    # A tree has a row for each node too, with a parent that came earlier.
    parents = [int(row[1]) for row in wide if is_count(row[1]) and int(row[1]) < int(row[0])]
    return len(parents) < len(wide) or parents == sorted(parents)


def are_times(values: set[str]) -> bool:
    """Returns whether all are dates, or Unix seconds or milliseconds from 2001 to 2033."""
    return all(is_date(value) or re.fullmatch(r"1\d{9}(\d{3})?", value) for value in values)
