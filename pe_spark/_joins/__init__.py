"""The join engine, made of DataFrame operations. It defines the scores that the kernel must give.

Start at `engine.py`. `graph.py` holds the graph, `paths.py` joins its arcs into paths and sums
them, `search.py` answers a query, and `runs.py` runs an evaluation.
"""
