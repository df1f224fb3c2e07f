"""The options for how and where a job runs. `--help` imports this file, so it loads no library."""

import re
from dataclasses import dataclass

from pe_spark._base.errors import InputError
from pe_spark._base.options import Options, check_choice, check_counts

RUNNERS = ("auto", "embedded", "spark")
ENGINES = ("auto", "kernel", "join")
HOST_BUDGET = 4 << 30
"""The default of --memory on Spark, for each Python process of an executor."""


@dataclass(frozen=True)
class RunOptions(Options):
    """Which engine runs a job, and with how much of the machine."""

    largest_component: bool = False
    engine: str = "auto"
    driver_links: int | None = None
    """A graph of more links is not brought to one host, and so runs on the join engine."""
    max_paths: int | None = None
    """A job that would follow more paths is refused. Each engine has its own default."""
    batch_paths: int | None = None
    """About how many paths one batch follows. Each engine has its own default."""
    cache: bool = True
    """Whether Spark may cache DataFrames."""
    scratch: str | None = None
    """A folder for what does not fit in memory or in Spark's cache."""
    memory: str | int | None = None
    """The budget for building the graph: a number of bytes, or a size such as "8g"."""
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        check_counts(
            driver_links=self.driver_links,
            max_paths=self.max_paths,
            batch_paths=self.batch_paths,
            threads=self.threads,
        )
        # Parsed here only so that a bad size is refused at once.
        _ = self.memory_bytes

    @property
    def memory_bytes(self) -> int | None:
        """`memory` in bytes, or None if it is unset. Raises InputError if it is no valid size."""
        if self.memory is None:
            return None
        size = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)i?b?", str(self.memory).lower())
        if size is None or not float(size[1]):
            raise InputError(f"--memory takes a size such as 512m or 8g, not {self.memory!r}.")
        return int(float(size[1]) * 1024 ** " kmgt".index(size[2] or " "))

    def size_obstacle(self, links: int) -> str | None:
        """Returns why a graph of this many links may not be held on one host, or None if it may."""
        if self.driver_links is None or links <= self.driver_links:
            return None
        return f"{links:,} links are more than --driver-links {self.driver_links:,} allows"
