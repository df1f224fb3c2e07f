"""Nodes' attributes: from a table's columns to unit vectors, and the index `content` on those.

    columns ──`kinds`──▶ layout ──`tokens`──▶ features ──`table`──▶ vectors ──`scorer`──▶ scores

A *feature* is one value that nodes can share, such as a tag, a word or a range of numbers.
"""
