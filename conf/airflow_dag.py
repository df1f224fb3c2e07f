"""A nightly run on YARN for Airflow 3, by the Apache Spark provider's spark_default connection."""

import os
from datetime import datetime, timedelta
from pathlib import Path

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, CronTriggerTimetable

HOME = Path(os.environ.get("PE_SPARK_HOME", "/opt/pe-spark"))
ENVIRONMENT = os.environ.get("PE_SPARK_ENVIRONMENT", HOME / "dist/environment.tar.gz")

# A run's logical date is the moment that it is due, and its export is of the day before. A run
# that is started by hand may have no logical date.
YESTERDAY = "{{ ((dag_run.logical_date or dag_run.run_after) - macros.timedelta(days=1)) | ds }}"


def settings() -> dict[str, str]:
    """These go as `conf`, since `properties_file` would discard the site's spark-defaults.conf."""
    lines = map(str.strip, (HOME / "conf/cluster.properties").read_text().splitlines())
    return dict(line.split(maxsplit=1) for line in lines if line and not line.startswith("#"))


with DAG(
    "pe_spark_nightly",
    start_date=datetime(2026, 1, 1),
    schedule=CronTriggerTimetable("30 2 * * *", timezone="UTC"),
    max_active_runs=1,
) as dag:
    SparkSubmitOperator(
        task_id="score",
        application=str(HOME / "jobs/score.py"),
        deploy_mode="cluster",
        # Follow the application through spark-submit, which needs no access to the REST API.
        durable=False,
        conf=settings() | {"spark.pyspark.python": "./environment/bin/python"},
        archives=f"{ENVIRONMENT}#environment",
        application_args=[
            "hdfs:///links/{date}",
            "--output=hdfs:///scores/{date}",
            f"--run-date={YESTERDAY}",
            "--max-shrink=0.2",
            "--log-format=json",
        ],
        # A retry resumes from the batches that were finished.
        retries=2,
        retry_delay=timedelta(minutes=10),
    )
