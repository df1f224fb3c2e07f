"""A standalone cluster whose hosts share nothing but a network, and two of which are lost."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
import services
from processes import ROOT, SPARK_HOME, SUBMIT, environment, free_port, kill, started, wait_until

import pe_spark

pytestmark = pytest.mark.exhaustive

BRIDGE, GATEWAY = f"pe{os.getpid()}", "10.213.77.1"


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True)


@contextmanager
def network(hosts):
    """Yields each host's namespace and address. All are on one bridge, and reach nothing else."""
    with ExitStack() as stack:
        try:
            ip(f"link add {BRIDGE} up type bridge")
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs iproute2, and the right to make network namespaces")
        stack.callback(ip, f"link delete {BRIDGE}")
        ip(f"address add {GATEWAY}/24 dev {BRIDGE}")
        found = {f"{BRIDGE}h{n}": f"{GATEWAY[:-1]}{n + 2}" for n in range(hosts)}
        for name, address in found.items():
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
            ip(f"link add {name} up master {BRIDGE} type veth peer name eth0 netns {name}")
            for command in (
                f"address add {address}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
            ):
                ip(f"-n {name} {command}")
        yield found


def daemon(kind, address, *arguments):
    start = [SPARK_HOME / "bin/spark-class", f"org.apache.spark.deploy.{kind}"]
    return [*start, "--host", address, "--webui-port", 0, *arguments]


def test_a_host_is_lost_in_the_build_and_another_in_the_scoring(tmp_path):
    links = pd.DataFrame(nx.powerlaw_cluster_graph(30_000, 4, 0.3, seed=1).edges)
    links = pd.concat([links.set_axis(["src", "dst"], axis=1)] * 10)  # too many rows for the driver
    port, disk, log = free_port(), tmp_path / "disk", tmp_path / "driver.log"
    url, workers = f"spark://{GATEWAY}:{port}", []
    for folder in (disk, tmp_path / "hdfs"):
        folder.mkdir()
    with ExitStack() as stack:
        hosts = stack.enter_context(network(3))
        store = stack.enter_context(services.hdfs(tmp_path / "hdfs", GATEWAY))
        for part in range(6):
            store.write(f"links/{part}.parquet", links[part::6].to_parquet(index=False))
        here = environment(SPARK_LOCAL_IP=GATEWAY, PYSPARK_PYTHON=sys.executable)
        master = daemon("master.Master", GATEWAY, "--port", port)
        master = stack.enter_context(started(master, tmp_path / "master.log", env=here))
        for name, address in hosts.items():
            # Each host mounts a disk of its own, which goes with its last process.
            command = ["ip", "netns", "exec", name, "sh", "-c"]
            command += [f'mount -t tmpfs disk {disk} && exec "$@"', "sh"]
            command += daemon("worker.Worker", address, "--cores", 1, "--work-dir", disk, url)
            own = {"SPARK_LOCAL_IP": address, "SPARK_LOCAL_HOSTNAME": address}
            env = here | own | {"SPARK_LOCAL_DIRS": str(disk), "TMPDIR": str(disk)}
            workers.append(stack.enter_context(started(command, tmp_path / name, env=env)))
        registered = (tmp_path / "master.log").read_text
        wait_until(lambda: registered().count("Registering worker") == 3, master)

        def has(worker, pattern):
            return any(Path(f"/proc/{worker.pid}/root{disk}").glob(pattern))

        def holder_of(pattern):
            return next((own for own in workers if own.poll() is None and has(own, pattern)), None)

        def batches():
            return [name for name in store.names(".out.pe-spark") if name.startswith("done-")]

        command = [SUBMIT, "--master", url, "--conf", f"spark.driver.host={GATEWAY}"]
        for setting in ("speculation=true", "speculation.quantile=0.3", "shuffle.io.maxRetries=0"):
            command += ["--conf", f"spark.{setting}"]
        command += [ROOT / "jobs/score.py", f"{store.url}/links", "--output", f"{store.url}/out"]
        command += ["--top-k", 3, "--batch-paths", 10_000_000, "--memory", "32m"]
        with started(command, log, tmp_path, here) as driver:
            wait_until(lambda: holder_of("**/shuffle_2_*.data"), driver)
            kill(holder_of("**/shuffle_2_*.data"))
            assert not batches()
            wait_until(batches, driver)
            kill(holder_of("**/pe-spark/run-*/*"))
            assert not store.names("out")
            assert driver.wait(900) == 0, log.read_text()[-4000:]
        found = store.folder_rows("out")
    assert log.read_text().count("Lost executor") >= 2
    assert found == sorted(pe_spark.local.score(links, top_k=3).itertuples(index=False, name=None))
