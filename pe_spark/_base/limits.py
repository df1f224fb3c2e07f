"""Checks that refuse a job that would take too long, or would not fit in memory."""

from collections.abc import Sequence

from pe_spark._base.errors import InputError

MAX_STEPS_PER_CORE = 5 * 10**12
"""Without --max-paths, the kernel refuses more steps than this, which take a few hours."""


def check_paths(
    paths: float, limit: int, remedies: Sequence[str], per_second: float | None = None
) -> None:
    """Raises `InputError` if a job would follow more than `limit` paths.

    The message suggests the `remedies`, and then a higher --max-paths. Given how many paths are
    followed `per_second`, it also says how long the job would take.
    """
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
    return f"{seconds:.0f} seconds" if seconds >= 10 else f"{max(seconds, 0.1):.1f} seconds"


def check_memory(needed: int, available: int) -> None:
    """Raises `InputError` if the graph's nodes need more bytes than a host has."""
    if needed > available:
        raise InputError(
            f"This graph's nodes need about {needed / 1e9:,.1f} GB on each host, and this one has "
            f"{available / 1e9:,.1f} GB. Use a larger host, or --engine join."
        )


def too_much_work(seconds: float | None, paths: float, remedies: Sequence[str]) -> InputError:
    """Returns the error for a job of over `MAX_STEPS_PER_CORE`, which has so many `paths`."""
    time = "many hours" if seconds is None else f"about {duration(seconds)} here"
    return InputError(
        f"This job would take {time}, which is over the limit. "
        f"Use {', or '.join([*remedies, f'--max-paths {paths * 1.1:.1e} to run it anyway'])}."
    )
