"""Arrow loads pandas wherever it can, and that takes longer than a small job. This prevents it."""

import sys
from contextlib import suppress


class _NoPandas:
    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not used by the embedded runner", name=name)


def hide() -> None:
    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, _NoPandas)


def show() -> None:
    with suppress(ValueError):
        sys.meta_path.remove(_NoPandas)
