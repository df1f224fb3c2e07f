"""The kernel: a compiled search over paths of up to three links.

docs/kernel.md explains it. Callers use `scorer.py`, and the search itself starts in `search.py`.

Throughout, `a` is the source and `b` a target, and a path is a-u-b or a-u-v-b. A node is given by
its place, unless it is called a number. A degree class is the position of a degree among the
distinct degrees of the graph. Sums over paths are in quanta.

Indexing by an unsigned integer spares Numba its test for a negative index, hence the many casts to
`np.uint32` and `np.uint64`.
"""
