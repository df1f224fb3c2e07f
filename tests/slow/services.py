"""HDFS, YARN and S3 on loopback, from what .ci/services fetched."""

import json
import os
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from xml.sax.saxutils import escape

import pytest
from processes import SPARK_HOME, environment, free_port, is_listening, run, started, wait_until
from stores import S3, Hdfs, http

LOOPBACK = "127.0.0.1"


def fetched(name):
    if "PE_SPARK_SERVICES" not in os.environ:
        pytest.skip("PE_SPARK_SERVICES does not name the folder that .ci/services fills")
    return Path(os.environ["PE_SPARK_SERVICES"]) / name


def _report(url):
    """A server's JSON, or nothing while it starts."""
    with suppress(OSError, ValueError):
        return json.loads(http(url))
    return {}


def _write_site(path, properties):
    lines = (
        f"<property><name>{name}</name><value>{escape(str(value))}</value></property>"
        for name, value in properties.items()
    )
    path.write_text("<configuration>\n" + "\n".join(lines) + "\n</configuration>\n")


def _java(home, main):
    (home / "log4j2.properties").write_text(
        "rootLogger.level=warn\nrootLogger.appenderRef.c.ref=c\n"
        "appender.c.type=Console\nappender.c.name=c\n"
    )
    folders = [home, home / "conf", fetched("jars/hadoop") / "*", SPARK_HOME / "jars/*"]
    java = Path(os.environ["JAVA_HOME"], "bin/java") if "JAVA_HOME" in os.environ else "java"
    options = ["-Xmx512m", "-XX:+UseSerialGC", "--add-opens=java.base/java.lang=ALL-UNNAMED"]
    return [java, *options, "-cp", ":".join(map(str, folders)), f"org.apache.hadoop.{main}"]


def _daemon(home, main, **variables):
    log = home / f"{main.rpartition('.')[2]}.log"
    return started(_java(home, main), log, home, environment(**variables))


@contextmanager
def hdfs(home, host=LOOPBACK):
    """One NameNode and one DataNode."""
    (home / "conf").mkdir()
    url, web = f"hdfs://{host}:{free_port()}", f"{host}:{free_port()}"
    _write_site(home / "conf/core-site.xml", {"fs.defaultFS": url, "hadoop.tmp.dir": home / "tmp"})
    _write_site(
        home / "conf/hdfs-site.xml",
        {
            "dfs.replication": 1,
            "dfs.namenode.datanode.registration.ip-hostname-check": "false",
            "dfs.namenode.http-address": web,
            "dfs.namenode.safemode.extension": 0,
            "dfs.datanode.hostname": host,
            **{f"dfs.datanode.{kind}address": f"{host}:0" for kind in ("", "http.", "ipc.")},
        },
    )
    run([*_java(home, "hdfs.server.namenode.NameNode"), "-format", "-nonInteractive"], home)
    state = f"http://{web}/jmx?qry=Hadoop:service=NameNode,name=FSNamesystemState"
    with (
        _daemon(home, "hdfs.server.namenode.NameNode") as names,
        _daemon(home, "hdfs.server.datanode.DataNode"),
    ):
        wait_until(
            lambda: any(bean["CapacityTotal"] for bean in _report(state).get("beans", [])), names
        )
        yield Hdfs(url, f"http://{web}/webhdfs/v1", home)


@contextmanager
def yarn(home, path):
    """A ResourceManager and a NodeManager beside the HDFS in `home`. Containers get this PATH."""
    manager, node = "yarn.resourcemanager", "yarn.nodemanager"
    ports = [f"{manager}.{kind}" for kind in ("", "scheduler.", "resource-tracker.", "admin.")]
    ports += [f"{manager}.webapp.", f"{node}.", f"{node}.localizer.", f"{node}.webapp."]
    addresses = {f"{name}address": f"{LOOPBACK}:{free_port()}" for name in ports}
    queue = "yarn.scheduler.capacity"
    settings = {
        f"{manager}.hostname": LOOPBACK,
        f"{manager}.connect.retry-interval.ms": 200,
        f"{manager}.nodemanagers.heartbeat-interval-ms": 200,
        f"{node}.hostname": LOOPBACK,
        f"{node}.resource.memory-mb": 16384,
        # The manual names this as the one check that a site must turn off, and says why.
        f"{node}.vmem-check-enabled": "false",
        f"{node}.disk-health-checker.enable": "false",
        f"{node}.log-dirs": home / "containers",
        f"{node}.env-whitelist": "JAVA_HOME,JAVA_TOOL_OPTIONS,PATH,PE_SPARK_CACHE,SPARK_LOCAL_IP",
        "yarn.scheduler.minimum-allocation-mb": 128,
    }
    _write_site(home / "conf/yarn-site.xml", addresses | settings)
    _write_site(
        home / "conf/capacity-scheduler.xml",
        {
            f"{queue}.root.queues": "default",
            f"{queue}.root.default.capacity": 100,
            f"{queue}.maximum-am-resource-percent": 1,
        },
    )
    api = f"http://{addresses[f'{manager}.webapp.address']}/ws/v1/cluster"
    with ExitStack() as stack:
        resources = stack.enter_context(
            _daemon(home, "yarn.server.resourcemanager.ResourceManager")
        )
        variables = {"PATH": path, "PE_SPARK_CACHE": home / "compiled"}
        stack.enter_context(_daemon(home, "yarn.server.nodemanager.NodeManager", **variables))
        wait_until(
            lambda: _report(f"{api}/metrics").get("clusterMetrics", {}).get("activeNodes"),
            resources,
        )
        yield SimpleNamespace(conf=home / "conf", logs=home / "containers", api=api)


@contextmanager
def s3(home):
    """Moto, with one bucket. The settings name it and a made-up key, so nothing else is asked."""
    port = free_port()
    endpoint = f"http://{LOOPBACK}:{port}"
    command = [fetched("moto/bin/python"), "-m", "moto.server", "-H", LOOPBACK, "-p", port]
    with started(command, home / "moto.log", env=environment(PYTHONPATH="")) as server:
        wait_until(lambda: is_listening(port), server)
        http(f"{endpoint}/bucket", "PUT")
        s3a = {
            "endpoint": endpoint,
            "endpoint.region": "us-east-1",
            "path.style.access": "true",
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
            "access.key": "testing",
            "secret.key": "testing",
            "buffer.dir": str(home / "buffer"),
        }
        properties = {f"spark.hadoop.fs.s3a.{name}": value for name, value in s3a.items()}
        properties["spark.driver.extraClassPath"] = f"{fetched('jars/s3')}/*"
        yield S3(endpoint, properties)
