"""How and where a job runs. `--help` imports this file, so it loads no library."""

import re
from dataclasses import dataclass

from pe_spark._core.errors import InputError
from pe_spark._core.options import Options, check_choice, check_counts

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
    max_paths: int | None = None
    batch_paths: int | None = None
    cache: bool = True
    scratch: str | None = None
    memory: str | int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)
        check_counts(
            driver_links=self.driver_links,
            max_paths=self.max_paths,
            batch_paths=self.batch_paths,
            threads=self.threads,
        )
        _ = self.memory_bytes

    @property
    def memory_bytes(self) -> int | None:
        if self.memory is None:
            return None
        size = re.fullmatch(r"(\d+(?:\.\d+)?) ?([kmgt]?)i?b?", str(self.memory).lower())
        if size is None or not float(size[1]):
            raise InputError(f"--memory takes a size such as 512m or 8g, not {self.memory!r}.")
        return int(float(size[1]) * 1024 ** " kmgt".index(size[2] or " "))

    def too_many(self, links: int) -> str | None:
        """Why a graph of this size may not come to one host, if so."""
        if self.driver_links is None or links <= self.driver_links:
            return None
        return f"{links:,} links are more than --driver-links {self.driver_links:,} allows"
