"""The index `sequence`, which says what comes next from the order of each source's events.

    sequence(u, j) = sum over u's recent events i of (1 + t)^-1.5 * k_i^-0.5 * T(i, j)
    T(i, j)        = sum over the other sources' events i and j of |d|^-0.7, or a quarter if d < 0

t < 20 counts u's events after i, k_i the sources of i, and 0 < |d| <= 20 is the step of j less that
of i in the other's history. Events of one time share the mean of their steps, so they have no
order. Each i keeps only the 200 other items of largest T, over all sources, so j is never i.

`table.py` builds T, and `scorer.py` sums it. Here a node is given by its number.
"""
