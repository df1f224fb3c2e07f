"""Refusals of work that would not end, or not fit."""

from collections.abc import Sequence

from pe_spark._core.errors import InputError


def check_paths(paths: float, limit: int, remedies: Sequence[str]) -> None:
    if paths > limit:
        raise InputError(
            f"This job would follow about {paths:.1e} paths, over the limit of {limit:.1e}. "
            f"Use {', or '.join([*remedies, f'--max-paths {paths * 1.1:.1e} to run it anyway'])}."
        )


def check_memory(needed: int, available: int) -> None:
    if needed > available:
        raise InputError(
            f"This graph's nodes need about {needed / 1e9:,.1f} GB on each host, and this one has "
            f"{available / 1e9:,.1f} GB. Use a larger host, or --engine join."
        )
