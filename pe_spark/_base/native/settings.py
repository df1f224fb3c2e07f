"""Finds the settings of Numba that may change the code it emits, without importing Numba."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_FILE = ".numba_config.yaml"
"""Numba reads settings from this file in the working folder."""
_HARMLESS = (
    "NUMBA_CACHE_",
    "NUMBA_CUDA_",
    "NUMBA_DISABLE_CUDA",
    "NUMBA_DISABLE_JIT",
    "NUMBA_NUM_THREADS",
    "NUMBA_THREADING_LAYER",
)
"""Prefixes of common variables that leave our code as it is. Any other may change it."""
_DEFAULTS = {"OPT": 3, "LOOP_VECTORIZE": 1, "BOUNDSCHECK": 0}
"""Attributes of `numba.config` that slow the code down if a program assigns to them."""


def numba_settings() -> dict[str, str]:
    """Returns the settings by the name of their variable or file. It is empty for the defaults."""
    settings = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("NUMBA_") and not name.startswith(_HARMLESS)
    }
    with suppress(OSError):
        settings[_FILE] = Path(_FILE).read_text(errors="replace")
    config = getattr(sys.modules.get("numba"), "config", None)
    for name, default in _DEFAULTS.items():
        if (value := int(getattr(config, name, default) or 0)) != default:
            settings.setdefault(f"NUMBA_{name}", str(value))
    return settings
