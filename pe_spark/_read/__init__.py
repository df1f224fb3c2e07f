"""Reads an input (a path, a table or a Python object) and checks its rows.

Start at `reader`. In this package, `source` means the input or its name in messages. An "end" is
a column of node ids, and a "list" is an input of pairs, nodes or test links, as opposed to the
graph's links. The modules, from the lowest layer to the highest:

options, wanted, facts       what the caller asks for, and what reading reports
pipes, unpacking, content    the bytes and the text of one file
lakes, sources               the files that a path refers to
columns                      which columns hold the ends, the time, the weight and the label
rows/                        the checks and conversions of rows, in Arrow batches
plan                         what a runner is to read, and how
text/                        the layout of delimited text, and how its lines are split
formats/                     how each format is recognised, and its plan
objections, verdict          the errors, warnings and choices that depend on all rows
reader                       the entry point, which runs these steps
"""
