"""Parses --attribute-columns. `--help` imports this file, so it loads no third-party library."""

from collections.abc import Iterable, Mapping

from pe_spark._base.errors import InputError

NUMBER, CATEGORY, TAGS, TEXT, VECTOR = KINDS = "number", "category", "tags", "text", "vector"
ID, IGNORE = "id", "ignore"
OTHERS = "*"
"""Stands for all the columns that are not named."""

Choices = tuple[tuple[str, str | None], ...]
"""Names of columns, each with one of `KINDS`, `ID` or `IGNORE`, or None to infer its kind."""


def choices_text(given: str | Iterable[str] | Mapping[str, str | None]) -> str:
    """Returns the columns, given as text, as a list or as kinds by name, as the flag takes them."""
    if isinstance(given, Mapping):
        given = [f"{name}:{kind}" if kind else name for name, kind in given.items()]
    return given if isinstance(given, str) else ",".join(map(str, given))


def parse_choices(text: str | None) -> Choices:
    """Returns the choices in text such as "sku:id,title,year:category".

    They end with `OTHERS` if no column is named for use. Raises `InputError` for two ids.
    """
    choices = []
    for entry in filter(None, map(str.strip, (text or "").split(","))):
        name, _, kind = entry.rpartition(":")
        choices.append((name, kind) if name and kind in (*KINDS, ID, IGNORE) else (entry, None))
    if [kind for _, kind in choices].count(ID) > 1:
        raise InputError(f"Only one column can be the id, and {text!r} names more.")
    if all(kind in (ID, IGNORE) for _, kind in choices):
        choices.append((OTHERS, None))
    return tuple(choices)
