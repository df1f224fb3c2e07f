"""The compiled engine, for paths of up to three links. docs/kernel.md explains it.

Indexing by unsigned numbers spares Numba its test for negative ones, hence the `np.uint32`s.
"""
