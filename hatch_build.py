"""Compiles the common loops while the package is built, so that its first run starts at once."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_SHIPPED = "pe_spark/_base/native/shipped"


class CompiledLoops(BuildHookInterface[Any]):
    """Puts the object files into the wheel or, for an editable install, into the source tree."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compiles the loops, unless PE_SPARK_SHIPPED is "no"."""
        self._folder = tempfile.TemporaryDirectory()
        if os.environ.get("PE_SPARK_SHIPPED") == "no":
            return
        command = [sys.executable, "-m", "pe_spark._cli.rehearsal", self._folder.name]
        subprocess.run(command, cwd=self.root, check=True)
        if version == "editable":
            shutil.rmtree(Path(self.root, _SHIPPED), ignore_errors=True)
            shutil.copytree(self._folder.name, Path(self.root, _SHIPPED))
            Path(self.root, _SHIPPED).chmod(0o755)
            return
        build_data["force_include"][self._folder.name] = _SHIPPED
        # The code is for this architecture, and is named by this Python's bytecode.
        build_data |= {"pure_python": False, "infer_tag": True}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Deletes the temporary files."""
        self._folder.cleanup()
