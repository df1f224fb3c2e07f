"""What was written for earlier releases, and what they stored, against those releases."""

import json
import shutil
import subprocess
import sys
from itertools import combinations
from types import SimpleNamespace

import pandas as pd
import pytest
from deltalake import DeltaTable
from processes import ROOT, environment, run, with_quick_queries

from pe_spark import local
from pe_spark._cli.flags import FLAGS

pytestmark = pytest.mark.slow

RELEASE, WITH_MODELS, WITH_ATTRIBUTES = "764a267", "c272f71", "63da209"
LIST_FLAGS = """
import json
from pe_spark._cli.main import _FLAGS
names = {c: [n for o in own for n in o.opts + o.secondary_opts] for c, own in _FLAGS.items()}
print(json.dumps(names))
"""


def unpacked(commit, home):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs the commit {commit} in git")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=home, check=True)
    return home


@pytest.fixture(scope="module")
def release(tmp_path_factory, data):
    home = unpacked(RELEASE, tmp_path_factory.mktemp("release"))
    edges, config = (
        shutil.copy(data / "les-miserables.csv", home / "edges.csv"),
        home / "conf/example.toml",
    )

    def program(code, folder):
        command = [
            sys.executable,
            ROOT / "tests/slow/released_program.py",
            edges,
            config,
            home / folder,
        ]
        printed = run(command, code, with_quick_queries(PYTHONPATH=code)).stdout
        return json.loads(printed.splitlines()[-1])

    return SimpleNamespace(
        home=home, edges=edges, config=config, then=program(home, "then"), now=program(ROOT, "now")
    )


def leaves(value):
    return [leaf for item in value for leaf in leaves(item)] if isinstance(value, list) else [value]


def test_a_program_gives_the_same_results(release):
    assert release.now.keys() == release.then.keys() >= {"top k", "error"}
    for name, then in release.then.items():
        # Scores keep their bits. Sums of them may be taken in another order.
        tolerance = 1e-12 if name in ("explain", "stats", "evaluate") else 0
        assert leaves(release.now[name]) == pytest.approx(leaves(then), abs=tolerance), name
    then, now = (release.home / name for name in ("then", "now"))
    assert (now / "scores.csv").read_bytes() == (then / "scores.csv").read_bytes()
    tables = (
        pd.read_parquet(f / "scores").sort_values(["src", "rank"], ignore_index=True)
        for f in (then, now)
    )
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.parametrize(
    ("command", "name"), [("score", "scores"), ("score", "scores.csv"), ("evaluate", "report")]
)
def test_its_outputs_are_recognised_and_replaced(release, cli, tmp_path, command, name):
    outputs = shutil.copytree(release.home / "then", tmp_path / "then")  # other tests read them
    arguments = [
        command,
        release.edges,
        "--config",
        release.config,
        "--output",
        outputs / name,
    ]
    assert "is up to date" in cli(*arguments).err
    assert "Add --overwrite" in cli(*arguments, "--top-k", 2).err
    guard = ["--max-shrink", 0] if command == "score" else []
    replaced = cli(*arguments, "--top-k", 2, "--overwrite", *guard)
    assert (replaced.code, "Wrote" in replaced.err, "no earlier manifest" in replaced.err) == (
        0,
        True,
        False,
    )


def test_every_flag_is_still_there(release):
    listed = run(
        [sys.executable, "-c", LIST_FLAGS], release.home, environment(PYTHONPATH=release.home)
    )
    for command, flags in json.loads(listed.stdout).items():
        assert {*flags} <= {
            name for flag in FLAGS[command] for name in flag.opts + flag.secondary_opts
        }


def test_the_second_releases_model_table_and_metrics_hold(cli, data, tmp_path):
    home, edges = unpacked(WITH_MODELS, tmp_path), data / "les-miserables.csv"
    model, table = home / "model.json", ["--output", home / "table", "--output-format", "delta"]
    scoring = ["score", edges, "--model", model]
    evaluation = ["evaluate", edges, "--runs", 2, "--split", "random"]

    def released(*arguments):
        run([sys.executable, "-m", "pe_spark", *arguments], home, environment(PYTHONPATH=home))

    released("train", edges, "--output", model)
    released(*scoring, *table)
    released(*evaluation, "--output", home / "then")
    assert json.loads(model.read_text())["version"] == 1
    assert "is up to date" in cli("train", edges, "--output", model).err
    assert "is up to date" in cli(*scoring, *table).err
    assert "has seen the test links" in cli(*evaluation, "--model", model).err

    stored = DeltaTable(home / "table").to_pandas().sort_values(["src", "rank"])
    assert stored.values.tolist() == local.score(edges, model=model).values.tolist()
    assert cli(*evaluation, "--output", home / "now").code == 0
    then, now = (pd.read_csv(home / name / "metrics.csv") for name in ("then", "now"))
    kept = then[["index", "metric"]].merge(now)[then.columns]
    pd.testing.assert_frame_equal(kept, then, check_exact=False, atol=1e-12, rtol=0)


def test_the_third_releases_models_keep_their_scores(data, tmp_path):
    home = unpacked(WITH_ATTRIBUTES, tmp_path)
    edges = data / "les-miserables.csv"
    links = pd.read_csv(edges)
    names = sorted({*links.iloc[:, 0], *links.iloc[:, 1]})
    table, pairs = home / "names.csv", home / "pairs.csv"
    described = {"id": names, "initial": [name[0] for name in names], "size": [*map(len, names)]}
    pd.DataFrame(described).to_csv(table, index=False)
    pd.DataFrame(combinations(names, 2), columns=["src", "dst"]).to_csv(pairs, index=False)

    def released(*arguments):
        arguments = [sys.executable, "-m", "pe_spark", *arguments, edges, "--attributes", table]
        run(arguments, home, environment(PYTHONPATH=home))

    model = home / "model.json"
    released("train", "--output", model)
    released("score", "--model", model, "--pairs", pairs, "--output", home / "then")
    assert json.loads(model.read_text())["version"] == 3
    then = pd.read_parquet(home / "then").sort_values(["src", "dst"], ignore_index=True)
    now = local.score(edges, model=model, pairs=pairs, attributes=table)
    assert now["score"].nunique() > 10
    pd.testing.assert_frame_equal(now, then, check_exact=True)
