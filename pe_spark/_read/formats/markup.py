"""Streams XML for GEXF and GraphML, without expanding entities and with a limit on nesting."""

import io
from collections.abc import Iterator
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from pe_spark._base.errors import InputError
from pe_spark._read.content import SourceFile

MOST_DEPTH = 100


def tag_of(element: Any) -> str:
    """Returns an element's tag without its namespace."""
    return str(element.tag.rpartition("}")[2])


def closed_elements(file: SourceFile, form: str) -> Iterator[tuple[str, Any, list[Any]]]:
    """Yields (tag, element, ancestors) as each element ends.

    The ancestors start at the root, in a list that changes as parsing goes on. `form` is the
    format's name, and in lower case must be the root's tag. Raises InputError for another root,
    invalid XML, entities or too deep a nesting.
    """
    # XML may declare its own encoding, which the parser follows unless the user names one.
    is_declared = file.is_utf8
    stream = io.BytesIO(file.whole_bytes()) if is_declared else io.StringIO(file.whole_text())
    ancestors: list[Any] = []
    try:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            if event == "end":
                ancestors.pop()
                yield tag_of(element), element, ancestors
                continue
            if not ancestors and tag_of(element) != form.lower():
                raise InputError(
                    f"{file} is XML with the root <{tag_of(element)}>. Export it as {form}."
                )
            ancestors.append(element)
            if len(ancestors) > MOST_DEPTH:
                raise InputError(f"{file} nests more than the {MOST_DEPTH} levels allowed.")
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(
            f"{file} declares XML entities, which are not expanded. Remove them."
        ) from None
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(
            f"{file} is not valid {form}: {error}. Is its --encoding another?"
        ) from None


def ends_of(edge: Any, file: SourceFile) -> tuple[str, str]:
    """Returns an edge element's source and target. Raises InputError if either is missing."""
    ends = edge.get("source"), edge.get("target")
    if not all(ends):
        raise InputError(f"{file} has an edge with a missing end: {edge.attrib}.")
    return ends
