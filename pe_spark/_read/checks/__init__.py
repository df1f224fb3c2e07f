"""Checks and converts rows, in Arrow batches.

`RowChecker` parses each batch and records what it sees in a `RowTally`. Once all rows have been
seen, a `Conversion` gives the checked batches their final columns and types.
"""
