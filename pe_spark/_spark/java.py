"""Checks that the Java which Spark would start is a version that it runs on."""

import os
import re
import shutil
import subprocess

from pyspark.version import __version__ as spark_version

from pe_spark._base.errors import InputError


def _fitting_versions() -> tuple[int, int | None]:
    """Returns the oldest and newest Java for the installed Spark. None means no upper limit.

    Spark 3.5 starts on Java 21, but its Arrow then fails. Spark 4.2 added Java 25.
    """
    spark = tuple(map(int, spark_version.split(".")[:2]))
    return (11, 17) if spark < (4, 0) else (17, 21) if spark < (4, 2) else (17, None)


def check_java() -> None:
    """Raises `InputError` unless the Java in JAVA_HOME, or else on the PATH, suits this Spark."""
    oldest, newest = _fitting_versions()
    wanted = f"Java {oldest} to {newest}" if newest else f"Java {oldest} or later"
    advice = (
        f"Spark {spark_version} needs {wanted}. Install one, such as openjdk-17-jre-headless on "
        "Debian or openjdk@17 from Homebrew, and point JAVA_HOME at it."
    )
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise InputError(f"There is no Java {where}. {advice}")
    try:
        said = subprocess.run([java, "-version"], capture_output=True, check=False).stderr
    except OSError as error:
        raise InputError(f"{java} does not run: {error.strerror}. {advice}") from None
    found = re.search(rb'version "(?:1\.)?(\d+)', said)
    if found is None:
        raise InputError(f"{java} does not tell its version. {advice}")
    if not oldest <= (version := int(found[1])) <= (newest or version):
        raise InputError(f"{java} is Java {version}. {advice}")
