"""pe-spark bundle: what spark-submit ships to executors whose Python lacks the package."""

import io
import logging
import sys
import tarfile
import zipfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

import pe_spark
from pe_spark._core.errors import InputError

log = logging.getLogger(__name__)

_NEEDED_ON_EXECUTORS = ("numpy", "numba", "pandas", "pyarrow", "scipy")
_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
_LAUNCHER = f"""#!/bin/sh
# The host's own {_PYTHON}, with this environment's packages first on its path.
PYTHONPATH="$(cd "$(dirname "$0")/../lib" && pwd)${{PYTHONPATH:+:$PYTHONPATH}}"
export PYTHONPATH
exec "${{PE_SPARK_BASE_PYTHON:-{_PYTHON}}}" "$@"
"""


def bundle(folder: str) -> None:
    """The libraries are copies of those installed here, so nothing is downloaded."""
    package = Path(pe_spark.__file__).parent
    own = {
        str(path.relative_to(package.parent)): path
        for path in sorted(package.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
    target = Path(folder)
    try:
        target.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(
            target / "pe_spark.zip", "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as archive:
            for name, path in own.items():
                archive.write(path, name)
        _pack(target / "environment.tar.gz", own | _library_files())
    except OSError as error:
        raise InputError(f"The bundle cannot be written to {folder}: {error}.") from None
    log.info(
        "Wrote pe_spark.zip and environment.tar.gz, for %s on %s, to %s.",
        _PYTHON,
        sys.platform,
        folder,
    )


def _pack(target: Path, files: dict[str, Path]) -> None:
    with tarfile.open(target, "w:gz", compresslevel=1, dereference=True) as archive:
        launcher = tarfile.TarInfo("bin/python")
        launcher.size, launcher.mode = len(_LAUNCHER), 0o755
        archive.addfile(launcher, io.BytesIO(_LAUNCHER.encode()))
        for name, path in files.items():
            archive.add(path, f"lib/{name}")


def _library_files() -> dict[str, Path]:
    files, waiting, seen = {}, list(_NEEDED_ON_EXECUTORS), set()
    while waiting:
        library = metadata.distribution(waiting.pop())
        if library.name in seen:
            continue
        seen.add(library.name)
        needs = map(Requirement, library.requires or [])
        waiting += [
            need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})
        ]
        for file in library.files or []:
            path = Path(str(file.locate()))
            if not {"..", "tests", "__pycache__"} & set(file.parts) and path.is_file():
                files[str(file)] = path
    return files
