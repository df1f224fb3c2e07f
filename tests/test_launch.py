"""What is checked before Spark starts."""

import pytest

from pe_spark._base import machine
from pe_spark._base.errors import InputError
from pe_spark._cli.config import with_config
from pe_spark._cli.flags import FLAGS
from pe_spark._spark import java


@pytest.mark.parametrize(
    ("spark", "said", "refusal"),
    [
        ("3.5.10", 'openjdk version "17.0.15"', None),
        ("3.5.10", 'openjdk version "21.0.2"', "is Java 21. Spark 3.5.10 needs Java 11 to 17"),
        ("3.5.10", 'java version "1.8.0_402"', "is Java 8"),
        ("4.0.1", 'openjdk version "25" 2025-09-16', "needs Java 17 to 21"),
        ("4.3.0", 'openjdk version "25" 2025-09-16', None),
        ("4.3.0", 'openjdk version "11.0.2"', "needs Java 17 or later. Install"),
        ("4.3.0", "Unable to locate a Java Runtime.", "does not tell its version"),
        ("4.3.0", None, "There is no Java in JAVA_HOME"),
    ],
)
def test_java_must_fit_the_installed_spark(tmp_path, monkeypatch, spark, said, refusal):
    if said:
        (tmp_path / "bin").mkdir()
        (tmp_path / "bin/java").write_text(f"#!/bin/sh\necho '{said}' >&2\n")
        (tmp_path / "bin/java").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    monkeypatch.setattr(java, "spark_version", spark)
    if refusal is None:
        java.check_java()
    else:
        with pytest.raises(InputError, match=refusal):
            java.check_java()


@pytest.mark.parametrize("flag", [{"approximate": False}, {"budget": 9}])
def test_a_flag_displaces_the_recall_in_the_configuration(tmp_path, flag):
    (tmp_path / "a.toml").write_text("[score]\nrecall = 0.9\ntop = 3\n")
    given = flag | {"config": tmp_path / "a.toml"}
    assert with_config(given, "score", FLAGS) == given | {"top": 3, "spark": {}}


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "250000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_a_containers_quota_limits_the_threads(files, most, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.cores() == most
