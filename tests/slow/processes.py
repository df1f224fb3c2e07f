"""Real pe-spark and Spark processes, all on loopback."""

import itertools
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import psutil
import pyspark
from quick_spark import QUICK_JAVA, QUICK_QUERIES

ROOT = Path(__file__).parents[2]
SPARK_HOME = Path(pyspark.__file__).parent
PE_SPARK = [sys.executable, "-m", "pe_spark"]
SUBMIT = SPARK_HOME / "bin/spark-submit"


def environment(**extra):
    quick = {"SPARK_HOME": SPARK_HOME, "JAVA_TOOL_OPTIONS": QUICK_JAVA}
    offline = {"SPARK_LOCAL_IP": "127.0.0.1", "AWS_EC2_METADATA_DISABLED": "true"}
    return {name: str(value) for name, value in (os.environ | quick | offline | extra).items()}


def with_quick_queries(**extra):
    """The environment, for a process that starts a Spark of its own."""
    options = [f"--conf {name}={value}" for name, value in QUICK_QUERIES.items()]
    return environment(PYSPARK_SUBMIT_ARGS=" ".join([*options, "pyspark-shell"]), **extra)


@contextmanager
def started(command, log, cwd=None, env=None):
    """A process whose output goes to `log`, and which is killed with its children at the end."""
    with open(log, "w") as file:
        process = psutil.Popen(
            # A shell's background job, which the tests may be, passes on a deafness to SIGINT.
            ["env", "--default-signal=INT", *map(str, command)],
            stdout=file,
            stderr=file,
            cwd=cwd,
            env=env or environment(),
        )
    try:
        yield process
    finally:
        kill(process)


def is_executor(process):
    with suppress(psutil.NoSuchProcess):
        return "--executor-id" in process.cmdline()


def kill(process):
    with suppress(psutil.NoSuchProcess):
        family = [process, *process.children(recursive=True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait(60)


def run(command, cwd=None, env=None, code=0):
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        cwd=cwd,
        env=env or environment(),
        timeout=1200,
    )
    assert done.returncode == code, (done.stdout + done.stderr)[-4000:]
    return done


def rest_after(start, at_least):
    """Sleeps after a look that began at `start`, so that looking leaves the cores to the job."""
    time.sleep(max(at_least, min(4 * (time.monotonic() - start), 3)))


def wait_until(condition, process, seconds=600):
    deadline = time.monotonic() + seconds
    while True:
        start = time.monotonic()
        if condition():
            return
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline, "timed out"
        rest_after(start, at_least=0.02)


# Below the ports that the kernel hands out itself, so none is taken before its server starts.
_PORTS = itertools.count(20_000 + os.getpid() % 100 * 100)


def free_port():
    while True:
        port = next(_PORTS)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def rows_in(output):
    return sorted(pd.read_parquet(output).itertuples(index=False, name=None))


def finished_batches(output):
    with suppress(FileNotFoundError):
        return [
            name
            for name in os.listdir(output.with_name(f".{output.name}.pe-spark"))
            if name.startswith("done-")
        ]
    return []
