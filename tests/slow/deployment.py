"""The project as a site would install it: its jobs, its example settings and a bundle."""

import functools
import os
import re
import shutil
import sys
import venv
from pathlib import Path
from types import SimpleNamespace

from processes import PE_SPARK, ROOT, environment, run

_FOR_THIS_MACHINE = {r"(cores|cpus)\s+\d+": r"\1 1", r"(memory\w*)\s+\d+g": r"\1 1g"}


@functools.cache
def deployed(base):
    """Made once for all tests. `python` has nothing installed, and comes first on `path`."""
    home = base / "deployment"
    venv.create(home / "bare", symlinks=True)
    python = home / "bare/bin/python"
    run([python, "-I", "-c", "import numpy"], cwd=home, code=1)
    run([*PE_SPARK, "bundle", home / "dist"])
    for folder in ("jobs", "conf"):
        shutil.copytree(ROOT / folder, home / folder)
    settings = home / "conf/cluster.properties"
    for pattern, smaller in _FOR_THIS_MACHINE.items():
        settings.write_text(re.sub(pattern, smaller, settings.read_text()))
    return SimpleNamespace(home=home, python=python, path=f"{python.parent}:{os.environ['PATH']}")


def submitting(folder, defaults, **variables):
    """The variables of a host with spark-submit on its PATH, and these spark-defaults.conf."""
    folder.mkdir()
    shared = {"spark.sql.shuffle.partitions": 2, "spark.ui.enabled": "false"}
    lines = (f"{name} {value}\n" for name, value in (shared | defaults).items())
    (folder / "spark-defaults.conf").write_text("".join(lines))
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return environment(SPARK_CONF_DIR=folder, PATH=path, **variables)
