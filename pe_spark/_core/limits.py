"""Refusals of work that would not end, or not fit."""

from collections.abc import Sequence

from pe_spark._core.errors import InputError


def check_paths(
    paths: float, limit: int, remedies: Sequence[str], per_second: float | None = None
) -> None:
    """Refuses a job of too many paths. Given how many it follows a second, says its time too."""
    if paths > limit:
        time = f" That would take about {duration(paths / per_second)} here." if per_second else ""
        raise InputError(
            f"This job would follow about {paths:.1e} paths, over the limit of {limit:.1e}.{time} "
            f"Use {', or '.join([*remedies, f'--max-paths {paths * 1.1:.1e} to run it anyway'])}."
        )


def duration(seconds: float) -> str:
    """Returns a rough time in words, such as "40 minutes"."""
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 2):.0f} seconds"


def check_memory(needed: int, available: int) -> None:
    if needed > available:
        raise InputError(
            f"This graph's nodes need about {needed / 1e9:,.1f} GB on each host, and this one has "
            f"{available / 1e9:,.1f} GB. Use a larger host, or --engine join."
        )
