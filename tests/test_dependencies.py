"""The declared versions of libraries, and hosts on which LightGBM cannot be loaded."""

import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from pe_spark._ranker import training

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PYSPARK = PROJECT["optional-dependencies"]["spark"][0]
DECLARED = [Requirement(text) for text in [*PROJECT["dependencies"], PYSPARK]]


def pins(file):
    lines = (ROOT / file).read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    return {canonicalize_name(name): Version(version) for name, version in pairs}


def test_the_lowest_pins_are_the_declared_minimums():
    lowest = pins(".ci/pins/lowest.txt")
    for need in DECLARED:
        [minimum] = [bound.version for bound in need.specifier if bound.operator == ">="]
        assert lowest[need.name] == Version(minimum), need.name


def test_the_constraints_are_within_the_declared_ranges():
    newest = pins("constraints.txt")
    assert [need.name for need in DECLARED if newest[need.name] not in need.specifier] == []


@pytest.fixture
def break_lightgbm(tmp_path, monkeypatch):
    """Returns a function that makes importing LightGBM fail with a message of the loader."""

    def with_message(message):
        (tmp_path / "lightgbm.py").write_text(f"raise OSError({message!r})")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "lightgbm", raising=False)

    return with_message


@pytest.mark.parametrize("command", ["train", "score", "evaluate", "explain"])
def test_a_missing_openmp_is_named_before_any_feature(
    cli, data, tmp_path, monkeypatch, break_lightgbm, command
):
    break_lightgbm("libgomp.so.1: cannot open shared object file")
    monkeypatch.setattr(training, "build_fold", lambda *_: pytest.fail("features were begun"))
    edges = data / "les-miserables.csv"
    arguments = {
        "train": [edges, "--output", tmp_path / "model.json"],
        "score": [edges, "--index", "learned"],
        "evaluate": [edges, "--index", "learned", "--runs", 1],
        "explain": [edges, "Marius", "Javert", "--index", "learned"],
    }
    done = cli(command, *arguments[command])
    assert (done.code, "OpenMP's runtime" in " ".join(done.err.split())) == (2, True), done.err


@pytest.mark.parametrize(
    ("platform", "message", "remedy"),
    [
        ("linux", "libgomp.so.1: cannot open shared object file", "apt-get install libgomp1"),
        ("darwin", "Library not loaded: @rpath/libomp.dylib", "brew install libomp"),
        ("linux", "lib_lightgbm.so: file too short", "--force-reinstall lightgbm"),
    ],
)
def test_the_remedy_fits_the_cause(monkeypatch, break_lightgbm, platform, message, remedy):
    break_lightgbm(message)
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(ValueError, match=remedy):
        training.check_lightgbm()


def test_a_graph_too_small_for_trees_needs_no_lightgbm(embedded, break_lightgbm):
    break_lightgbm("libgomp.so.1: cannot open shared object file")
    [row] = embedded.score([(1, 2), (2, 3)], index="learned", top=1)
    assert {row.src, row.dst} == {1, 3}
