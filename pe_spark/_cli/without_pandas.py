"""Keeps Arrow from importing pandas, which takes longer than a small job does.

Arrow imports pandas whenever it is installed, and works without it if the import fails.
"""

import sys
from contextlib import suppress


class _NoPandas:
    """An import finder that makes pandas appear not to be installed."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not used by the embedded runner", name=name)


def hide() -> None:
    """Makes `import pandas` fail until `show` is called, unless pandas is already loaded."""
    if "pandas" not in sys.modules:
        sys.meta_path.insert(0, _NoPandas)


def show() -> None:
    """Lets pandas be imported again. Does nothing if it was not hidden."""
    with suppress(ValueError):
        sys.meta_path.remove(_NoPandas)
