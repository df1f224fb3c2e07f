"""What another program sees on each file system, by ways that share nothing with pe-spark."""

import getpass
import io
import json
import os
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

import pyarrow.parquet as pq
from deltalake import DeltaTable


def http(url, method="GET", data=None):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    # Moto looks for a signature, without checking it.
    headers = {"Content-Type": "application/octet-stream", "Authorization": "AWS testing:testing"}
    request = urllib.request.Request(url, data, headers, method=method)
    with direct.open(request, timeout=120) as reply:
        return reply.read()


class Store:
    """Paths are from the store's root, which `url` names for pe-spark."""

    def __init__(self, url, properties=None):
        self.url, self.properties = url, properties or {}

    def config_in(self, folder):
        """A file for --config, with what Spark needs to reach the store."""
        lines = (f"{json.dumps(name)} = {json.dumps(v)}\n" for name, v in self.properties.items())
        (folder / "config.toml").write_text("[spark]\n" + "".join(lines))
        return folder / "config.toml"

    def delta(self, path):
        return DeltaTable(f"{self.url}/{path}")

    def delta_rows(self, path):
        return _sorted_rows([self.delta(path).to_pyarrow_table(engine="datafusion")])

    def folder_rows(self, path):
        parts = [name for name in self.names(path) if name.endswith(".parquet")]
        return _sorted_rows(pq.read_table(io.BytesIO(self.read(f"{path}/{n}"))) for n in parts)


def _sorted_rows(tables):
    return sorted(tuple(row.values()) for table in tables for row in table.to_pylist())


class Disk(Store):
    def names(self, path):
        try:
            return sorted(os.listdir(Path(self.url, path)))
        except FileNotFoundError:
            return []

    def read(self, path):
        return Path(self.url, path).read_bytes()


class Hdfs(Store):
    def __init__(self, url, web, home):
        super().__init__(url)
        self._web, self.home = web, home

    def _ask(self, path, operation, method="GET"):
        return http(
            f"{self._web}/{quote(path)}?user.name={getpass.getuser()}&op={operation}", method
        )

    def names(self, path):
        try:
            listed = json.loads(self._ask(path, "LISTSTATUS"))
        except urllib.error.HTTPError as error:
            if error.code != 404:
                raise
            return []
        return [status["pathSuffix"] for status in listed["FileStatuses"]["FileStatus"]]

    def read(self, path):
        return self._ask(path, "OPEN")

    def write(self, path, data):
        node = json.loads(self._ask(path, "CREATE&overwrite=true&noredirect=true", "PUT"))
        http(node["Location"], "PUT", data)


class S3(Store):
    def __init__(self, endpoint, properties):
        super().__init__("s3a://bucket", properties)
        self._endpoint = endpoint

    def names(self, path):
        listed = http(f"{self._endpoint}/bucket?list-type=2&prefix={quote(path)}/")
        keys = (key.text for key in ElementTree.fromstring(listed).findall(".//{*}Key"))
        return sorted({key.removeprefix(f"{path}/").partition("/")[0] for key in keys} - {""})

    def read(self, path):
        return http(f"{self._endpoint}/bucket/{quote(path)}")

    def delta(self, path):
        options = {
            "aws_endpoint_url": self._endpoint,
            "aws_access_key_id": "testing",
            "aws_secret_access_key": "testing",
            "aws_region": "us-east-1",
            "aws_allow_http": "true",
        }
        return DeltaTable(f"s3://bucket/{path}", storage_options=options)
