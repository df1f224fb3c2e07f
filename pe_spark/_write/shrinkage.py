"""The check of --max-shrink, which refuses a graph that a broken export may have cut short."""

import logging

from pe_spark._base.errors import InputError
from pe_spark._write.output import Output

log = logging.getLogger(__name__)


def check_shrinkage(size: tuple[int, int], outputs: list[Output], most: float) -> None:
    """Raises `InputError` if the graph lost more than the fraction `most` of its nodes or links.

    `size` is (nodes, links). It is compared with the first of `outputs` that has a manifest from
    `score`. If none has, the check passes.
    """
    for output in outputs:
        manifest = output.manifest()
        if manifest is None or manifest["command"] != "score":
            continue
        for name, now in zip(("nodes", "links"), size, strict=True):
            before = manifest["counts"][name]
            if before - now > most * before:
                raise InputError(
                    f"The graph shrank from {before:,} to {now:,} {name} since {output}, which is "
                    f"more than --max-shrink {most:g}. Check the input, or raise the limit."
                )
        return
    log.info("--max-shrink has no earlier manifest to compare with.")
