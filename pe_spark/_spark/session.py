"""Starts Spark when it is first needed, filling in only the settings that the user left unset."""

import os
import re
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from pe_spark._base import machine
from pe_spark._base.errors import InputError
from pe_spark._base.wording import logger
from pe_spark._spark.java import check_java

log = logger(__name__)

_DEFAULT_MASTER = "local[*]"
_MASTER = r"local(\[(\*|[1-9]\d*)(\s*,\s*\d+)?\])?|local-cluster\[.*\]|yarn|(spark|k8s|sc)://.+"
_YOUNG_HEAP_MB_PER_CORE = 64
_SECONDS_FOR_TASKS_TO_END = 10
# spark-submit has acted on these by the time that it starts Python.
_FIXED_AT_LAUNCH = re.compile(
    r"spark\.(driver\.(memory.*|cores|extra.*|defaultJavaOptions)|jars\..*|submit\..*|master)"
)


class LazySession:
    """A function that returns the Spark session, and starts it on the first call.

    `properties` are the Spark settings from --config. `verbose` lets Spark's own output through. A
    malformed `master` raises `InputError` at once.
    """

    def __init__(self, master: str | None, properties: dict[str, str], verbose: bool) -> None:
        if master is not None and not re.fullmatch(_MASTER, master):
            raise InputError(
                f"--master takes local[N], yarn, spark://, k8s:// or sc://, not {master!r}."
            )
        self._master, self._properties, self._verbose = master, properties, verbose
        self.started: SparkSession | None = None
        self.uses_catalog = False
        """Set before Spark starts, if a table is to be looked for in the Hive metastore."""

    def __call__(self) -> SparkSession:
        if self.started is None:
            self.started = self._start()
        return self.started

    def stop(self) -> None:
        """Stops the session if it was started, and ignores any failure."""
        if self.started is not None:
            with suppress(Exception):  # the JVM may be gone already
                self.started.stop()

    def _start(self) -> SparkSession:
        """Returns a session on a Connect server, in spark-submit's JVM, or in a new JVM."""
        remote = (
            self._master
            if (self._master or "").startswith("sc://")
            else os.environ.get("SPARK_REMOTE")
        )
        if remote:
            return (
                SparkSession.builder.remote(remote).config(map={**self._properties}).getOrCreate()
            )
        is_submitted = "PYSPARK_GATEWAY_PORT" in os.environ
        if is_submitted:
            SparkContext._ensure_initialized()
        else:
            self._launch_java()
        conf = SparkConf()
        properties = self._still_settable(conf) if is_submitted else self._properties
        if self._master and conf.get("spark.master") == _DEFAULT_MASTER:
            conf.setMaster(self._master)
        elif self._master and conf.get("spark.master") != self._master:
            log.warning("Running on %s, as spark-submit was told.", conf.get("spark.master"))
        is_local = conf.get("spark.master", _DEFAULT_MASTER).split("[")[0] == "local"
        if is_local:
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        for name, value in (self._defaults(is_local, is_submitted) | properties).items():
            conf.setIfMissing(name, value)
        return SparkSession.builder.config(conf=conf).getOrCreate()

    def _still_settable(self, conf: SparkConf) -> dict[str, str]:
        """Returns the properties that can still be set after spark-submit has started the driver.

        Warns of each other one, unless it already has the wanted value.
        """
        fixed = {n: v for n, v in self._properties.items() if _FIXED_AT_LAUNCH.fullmatch(n)}
        for name, value in fixed.items():
            if conf.get(name, None) != value:
                log.warning(
                    "%s in --config has no effect, since spark-submit has already started the "
                    "driver. Give spark-submit --conf %s.",
                    name,
                    shlex.quote(f"{name}={value}"),
                )
        return {name: value for name, value in self._properties.items() if name not in fixed}

    def _defaults(self, is_local: bool, is_submitted: bool) -> dict[str, str]:
        """Returns the settings that apply unless the user has given others."""
        defaults = {
            "spark.sql.optimizer.canChangeCachedPlanOutputPartitioning": "true",
            "spark.sql.session.timeZone": "UTC",
            # Every host has the graph, so no task should wait for the one that made its pieces.
            "spark.locality.wait": "0",
            # Arrow's own allocator reserves a gigabyte of addresses, which YARN counts.
            "spark.executorEnv.ARROW_DEFAULT_MEMORY_POOL": "system",
            # Recording the Python line behind each column takes several calls to the JVM.
            "spark.python.sql.dataFrameDebugging.enabled": "false",
        }
        if self.uses_catalog and _has_hive():
            defaults["spark.sql.catalogImplementation"] = "hive"
        if is_submitted and not self._verbose and not _user_configures_logging():
            defaults["spark.log.level"] = "ERROR"
        if is_local:
            defaults["spark.sql.shuffle.partitions"] = str(4 * machine.cores())
            defaults["spark.driver.maxResultSize"] = "0"
        if is_local and not is_submitted:
            defaults |= {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1"}
        return defaults

    def _launch_java(self) -> None:
        """Starts the driver's JVM, by default with a heap of half the machine's memory.

        Memory and JVM options go in environment variables, so that the user's own settings win.
        """
        check_java()
        os.environ.setdefault("SPARK_DRIVER_MEMORY", f"{max(machine.memory_bytes() >> 21, 512)}m")
        options = [
            f"-Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}"
        ]
        if "SPARK_CONF_DIR" not in os.environ and not any(
            "JavaOptions" in n for n in self._properties
        ):
            # Left alone, the JVM grows its heap for short-lived objects to gigabytes.
            options += ["-XX:+UseParallelGC", f"-Xmn{_YOUNG_HEAP_MB_PER_CORE * machine.cores()}m"]
        os.environ.setdefault("SPARK_SUBMIT_OPTS", " ".join(options))
        properties = {"spark.ui.showConsoleProgress": "false"} | self._properties
        conf = SparkConf(loadDefaults=False).setAppName("pe-spark").setAll(list(properties.items()))
        if self._master:
            conf.setMaster(self._master)
        with tempfile.TemporaryFile() as noise:
            try:
                with _standard_streams_to(None if self._verbose else noise.fileno()):
                    SparkContext._ensure_initialized(conf=conf)
            except RuntimeError:
                noise.seek(0)
                said = noise.read().decode(errors="replace").strip()[-1500:]
                raise RuntimeError(f"Spark did not start. {said}") from None


def cancel_jobs() -> None:
    """Cancels all Spark jobs, and waits a short while for their tasks to end.

    It is for a signal handler, which may run while its thread's connection to the JVM waits on a
    job. Any further call on that connection would wait for the job too, so it is closed first.
    """
    context: Any = SparkContext._active_spark_context
    if context is not None:
        with suppress(AttributeError):  # this thread has no connection of its own
            context._gateway._gateway_client.get_thread_connection().close()
        with suppress(Exception):  # the JVM may have had the signal too
            context.cancelAllJobs()
            _wait_for_tasks(context._jsc.sc().statusTracker())


def _wait_for_tasks(tracker: Any) -> None:
    """Waits until no task is running, for at most `_SECONDS_FOR_TASKS_TO_END`.

    A task that is still running would make the work folder again after it has been removed.
    """
    deadline = time.monotonic() + _SECONDS_FOR_TASKS_TO_END
    while time.monotonic() < deadline:
        time.sleep(0.25)
        if not any(executor.numRunningTasks() for executor in tracker.getExecutorInfos()):
            return


def report_to_yarn() -> None:
    """Starts and stops a SparkContext, if this is a cluster-mode driver that never started Spark.

    YARN fails a driver that ends without ever having had a context, whatever its exit code.
    """
    if SparkContext._gateway is None:
        with suppress(Exception):  # the job's own result is what must be reported
            SparkContext._ensure_initialized()
            conf = SparkConf()
            if conf.get("spark.submit.deployMode") == "cluster":
                conf.set("spark.executor.instances", "1").set("spark.log.level", "ERROR")
                conf.set("spark.scheduler.minRegisteredResourcesRatio", "0")
                SparkContext(conf=conf).stop()


def _has_hive() -> bool:
    """Returns whether Hive's classes are on the JVM's class path."""
    jvm: Any = SparkContext._jvm
    loader = jvm.Thread.currentThread().getContextClassLoader()
    return loader.getResource("org/apache/hadoop/hive/conf/HiveConf.class") is not None


def _user_configures_logging() -> bool:
    """Returns whether the JVM has a log4j configuration, by a property or on its class path."""
    jvm: Any = SparkContext._jvm
    stated = any(
        jvm.System.getProperty(f"log4j{name}")
        for name in (".configurationFile", "2.configurationFile", ".configuration")
    )
    return stated or jvm.ClassLoader.getSystemResource("log4j2.properties") is not None


@contextmanager
def _standard_streams_to(descriptor: int | None) -> Iterator[None]:
    """Redirects standard output and error within the block. None sends both to standard error.

    A child process that starts meanwhile keeps writing there after the block ends.
    """
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    for stream in saved:
        os.dup2(saved[2] if descriptor is None else descriptor, stream)
    try:
        yield
    finally:
        for stream, original in saved.items():
            os.dup2(original, stream)
            os.close(original)
