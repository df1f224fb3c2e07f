"""Reading, graph building, scoring, evaluation and publishing. It never imports PySpark."""
