"""For the Python of Airflow: makes the run of a DAG that Airflow plans for a given day.

python run_dag.py FILE YYYY-MM-DD
"""

import sys

from airflow.dag_processing.dagbag import DagBag
from airflow.serialization.encoders import coerce_to_core_timetable
from airflow.timetables.base import TimeRestriction

bag = DagBag(sys.argv[1])
assert not bag.import_errors, bag.import_errors
[dag] = bag.dags.values()

timetable, planned = coerce_to_core_timetable(dag.timetable), None
while planned is None or planned.run_after.date().isoformat() < sys.argv[2]:
    planned = timetable.next_dagrun_info(
        last_automated_data_interval=planned and planned.data_interval,
        restriction=TimeRestriction(dag.start_date, None, catchup=True),
    )
for task in dag.tasks:
    task.retries = 0
finished = dag.test(run_after=planned.run_after, logical_date=planned.logical_date)
sys.exit(finished.state != "success")
