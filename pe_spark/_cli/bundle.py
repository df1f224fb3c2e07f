"""The command `pe-spark bundle`, which packs pe-spark for hosts that do not have it installed."""

import io
import logging
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pe_spark
from pe_spark._base.errors import InputError
from pe_spark._base.native import objects

log = logging.getLogger(__name__)

_PYTHON = f"python{sys.version_info.major}.{sys.version_info.minor}"
_LAUNCHER = f"""#!/bin/sh
# The host's own {_PYTHON}, with this environment's packages first on its path.
PYTHONPATH="$(cd "$(dirname "$0")/../lib" && pwd)${{PYTHONPATH:+:$PYTHONPATH}}"
export PYTHONPATH
exec "${{PE_SPARK_BASE_PYTHON:-{_PYTHON}}}" "$@"
"""


def bundle(folder: str) -> None:
    """Writes pe_spark.zip and environment.tar.gz to `folder`, for spark-submit to ship.

    Both hold the package and its compiled loops. The second also holds the libraries, which are
    copies of those installed here, so nothing is downloaded. OpenMP's runtime belongs to the
    system, and is not among them.
    """
    package, target = Path(pe_spark.__file__).parent, Path(folder)
    shipped = Path(objects.__file__).with_name(objects.SHIPPED)
    own = {
        str(path.relative_to(package.parent)): path
        for path in sorted(package.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts and path.parent != shipped
    }
    try:
        target.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as compiled:
            # The source may have changed since it was installed, as in an editable install.
            command = [sys.executable, "-m", "pe_spark._cli.rehearsal", compiled]
            subprocess.run(command, check=True)
            home = shipped.relative_to(package.parent)
            own |= {str(home / path.name): path for path in Path(compiled).iterdir()}
            with zipfile.ZipFile(
                target / "pe_spark.zip", "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
            ) as archive:
                for name, path in own.items():
                    archive.write(path, name)
            _pack(target / "environment.tar.gz", own | _library_files())
    except metadata.PackageNotFoundError as error:
        raise InputError(
            f"The bundle copies what is installed, and {error.name} is not. Install it with pip."
        ) from None
    except OSError as error:
        raise InputError(f"The bundle cannot be written to {folder}: {error}.") from None
    log.info(
        "Wrote pe_spark.zip and environment.tar.gz, for %s on %s, to %s.",
        _PYTHON,
        sys.platform,
        folder,
    )


def _pack(target: Path, files: dict[str, Path]) -> None:
    """Writes a tar.gz with the launcher as bin/python, and `files` by their names under lib/."""
    with tarfile.open(target, "w:gz", compresslevel=1, dereference=True) as archive:
        launcher = tarfile.TarInfo("bin/python")
        launcher.size, launcher.mode = len(_LAUNCHER), 0o755
        archive.addfile(launcher, io.BytesIO(_LAUNCHER.encode()))
        for name, path in files.items():
            archive.add(path, f"lib/{name}")


def _library_files() -> dict[str, Path]:
    """Returns the files of all dependencies, by their path in site-packages.

    Even those that executors never import are needed, since in cluster deploy mode the driver runs
    from the bundle too.
    """
    files, waiting, seen = {}, _needs(metadata.distribution("pe-spark")), set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        library = metadata.distribution(name)
        waiting += _needs(library)
        for file in library.files or []:
            path = Path(str(file.locate()))
            if not {"..", "tests", "__pycache__"} & set(file.parts) and path.is_file():
                files[str(file)] = path
    return files


def _needs(library: metadata.Distribution) -> list[str]:
    """Returns the names of a library's direct dependencies on this platform, without extras."""
    needs = map(Requirement, library.requires or [])
    return [
        canonicalize_name(need.name)
        for need in needs
        if not need.marker or need.marker.evaluate({"extra": ""})
    ]
