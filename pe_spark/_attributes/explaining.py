"""Names the attributes that two nodes share, and says what each adds to their cosine."""

from typing import Any

import numpy as np
import pyarrow as pa

from pe_spark._attributes.on_graph import comparable_vectors
from pe_spark._attributes.table import feature_keys
from pe_spark._attributes.tokens import tokens_of
from pe_spark._graph.attributes import LONG, Layout
from pe_spark._graph.csr_building import build_csr
from pe_spark._graph.links import Links
from pe_spark._kernel.explaining import numbers_of
from pe_spark._read.attribute_columns import VECTOR
from pe_spark._read.facts import Facts
from pe_spark._tasks.blocks import Block
from pe_spark._tasks.held import RowSource

Shared = list[tuple[int, int | str, float]]
"""What two nodes share: the side of its table, a feature's key or a vector's name, and its part."""


def shared_parts(a: Any, b: Any, links: Links) -> Shared:
    """Returns the parts of the cosine of the ids `a` and `b`, which add up to it."""
    vectors, numbers = (
        comparable_vectors(links, build_csr(links, hubs=0)[0]),
        numbers_of(links.ids, a, b),
    )
    tables = [(side, own) for side, own in enumerate(links.attributes) if own is not None]
    rows = vectors.matrix()[[*numbers]].astype(float)
    products = rows[[0]].multiply(rows[[1]]).tocoo()
    first_groups = np.cumsum([0, *(own.vectors.groups.max(initial=-1) + 1 for _, own in tables)])
    found: Shared = [
        (
            tables[first_groups.searchsorted(vectors.groups[n], "right") - 1][0],
            int(vectors.keys[n]),
            part,
        )
        for n, part in zip(products.col, products.data.tolist(), strict=True)
    ]
    dense, start = vectors.dense[[*numbers]].astype(float).prod(axis=0), 0
    for side, table in tables:
        for attribute in (own for own in table.layout if own.kind == VECTOR):
            found.append(
                (side, attribute.name, float(dense[start : start + attribute.length].sum()))
            )
            start += attribute.length
    return [part for part in found if part[2]]


def names_of_features(
    rows: RowSource, facts: Facts, layout: Layout, keys: list[int]
) -> dict[int, str]:
    """Returns the name of each feature by its key, such as "genre: drama", from the rows."""

    def find(_: None, __: int, batch: pa.RecordBatch) -> list[Block]:
        columns, names = dict(zip(facts.attributes.names, batch.columns[1:], strict=True)), {}
        for number, attribute in enumerate(layout):
            if attribute.kind != VECTOR:
                own = tokens_of(attribute, columns, facts.source).names.unique()
                own_keys, prefix = (
                    feature_keys(own, number),
                    "" if attribute.kind == LONG else f"{attribute.name}: ",
                )
                for at in np.flatnonzero(np.isin(own_keys, keys)):
                    names[int(own_keys[at])] = f"{prefix}{own[at].as_py()}".encode()
        text, sizes = np.frombuffer(b"".join(names.values()), np.uint8), [*map(len, names.values())]
        return [
            {"keys": np.array([*names], np.int64), "text": text, "sizes": np.array(sizes, np.int64)}
        ]

    def by_key(block: Block) -> dict[int, str]:
        texts = np.split(block["text"], np.cumsum(block["sizes"]))
        return {
            int(key): bytes(text).decode() for key, text in zip(block["keys"], texts, strict=False)
        }

    found = rows.start.shuffle(find, rows.batches, 1)
    return rows.start.assemble(lambda _, __, block: block, found).ask(by_key)
