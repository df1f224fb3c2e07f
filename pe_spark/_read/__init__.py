"""Reads an input (a path, a table or a Python object) in three steps: parse, assign roles, check.

Start at `reader`. An "end" is a column of node ids, and a "list" is an input of pairs, nodes or
test links, as opposed to the graph's links.

    options, conditions, wanted      what the caller asks for
    sources, lakes, pipes, content   the files of a path, and their text
    formats/, text/                  parse: any input becomes a `table.Table`
    columns, names, ends, roles      assign roles: which column is what
    checker, checks/, verdict        check: every row, and then what all of them show
    rows, dislikes, facts, clock     the result, and how it counts time
"""
