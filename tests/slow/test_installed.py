"""The package as users get it: from a wheel."""

import shutil
import sys
import zipfile

import pandas as pd
import pytest
from processes import ROOT, environment, run

pytestmark = pytest.mark.slow


def test_a_wheel_runs_outside_the_checkout_and_compiles_nothing(data, tmp_path):
    run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], ROOT)
    [wheel] = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    shutil.copy(data / "les-miserables.csv", tmp_path)
    links = pd.read_csv(data / "les-miserables.csv").iloc[:, :2]
    links.assign(weight=links.index % 7).to_csv(tmp_path / "weighted.csv", index=False)
    env = environment(PYTHONPATH=tmp_path / "site", PE_SPARK_CACHE=tmp_path / "cache")
    command = ["evaluate", "les-miserables.csv", "--runs", 1, "--output", "out"]
    run([sys.executable, "-m", "pe_spark", *command], tmp_path, env)
    assert "the best lists" in (tmp_path / "out/report.html").read_text()
    for job in (
        ["score"],
        ["score", "--weight-column", 3],
        ["score", "--index", "learned"],
        ["score", "--type-column", 3],
        ["stats"],
    ):
        run([sys.executable, "-m", "pe_spark", *job, "weighted.csv"], tmp_path, env)
    assert not (tmp_path / "cache").exists()
    found = run([sys.executable, "-c", "import pe_spark; print(pe_spark.__file__)"], tmp_path, env)
    assert found.stdout.startswith(str(tmp_path / "site"))
