"""Outputs on an S3 server, through s3a://."""

import json
import sys

import pytest
import services
from processes import run
from trials import Trials

pytestmark = pytest.mark.slow

# These runs share one JVM. A kill is an exception after which nothing more can be changed.
KILLED_WHILE_REPLACING = """
import contextlib, sys
from pyspark.sql import SparkSession
from pe_spark._cli.main import main
from pe_spark._spark import files
from pe_spark._spark import session

edges, config, url = sys.argv[1:]
session.LazySession.stop = lambda _: None
steps_left = float("inf")

class Killed(BaseException):
    pass

def mortal(step):
    def run(location, *arguments):
        global steps_left
        steps_left -= f"{url}/out/" in " ".join(map(str, [location, *arguments]))
        if steps_left < 0 and "/lock" not in location.path:
            raise Killed
        return step(location, *arguments)
    return run

for name in ("write", "move", "delete"):
    setattr(files.HadoopLocation, name, mortal(getattr(files.HadoopLocation, name)))

def score(output, top):
    try:
        main(["score", edges, "--config", config, f"--output={url}/{output}", "--overwrite",
              f"--top={top}"])
    except SystemExit as ended:
        assert ended.code == 0

score("out", 1)
# With old files half deleted, and then with new ones half moved in.
for steps_left in (2, 2):
    with contextlib.suppress(Killed):
        score("out", 5)
        sys.exit("The run was not killed.")
steps_left = float("inf")
score("out", 5)
for top in (1, 3):
    score("out.csv", top)

taken = files.HadoopLocation(f"{url}/out.csv", SparkSession.active())
with contextlib.suppress(FileExistsError):
    taken.put(b"lost", taken.parent, False)
"""


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with services.s3(tmp_path_factory.mktemp("s3")) as store:
        yield store


def test_delta_on_s3_outlives_a_kill_and_a_race(s3, tmp_path):
    Trials(s3, tmp_path, "delta", seed=1).run(kills=1, races=1)


def test_a_plain_folder_on_s3_recovers_by_itself(s3, data, tmp_path):
    config = s3.config_in(tmp_path)
    edges = data / "les-miserables.csv"
    run([sys.executable, "-c", KILLED_WHILE_REPLACING, edges, config, f"{s3.url}/plain"])
    assert s3.names("plain") == ["out", "out.csv", "out.csv.manifest.json"]
    files = json.loads(s3.read("plain/out/_manifest.json"))["files"]
    assert s3.names("plain/out") == sorted([*files, "_manifest.json"])
    assert len(s3.folder_rows("plain/out")) == 5
    assert len(s3.read("plain/out.csv").splitlines()) == 1 + 3
