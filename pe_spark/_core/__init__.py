"""The rules of reading, the graph, the indices, the kernel and publishing. No PySpark."""
