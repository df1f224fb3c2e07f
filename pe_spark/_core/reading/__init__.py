"""From a source to checked rows. Each step imports only those listed before it.

options, wanted, facts        what is asked for, and what is reported
unpacking, content, lakes     the bytes of a file, and the files of a table
sources                       the files behind a path
columns                       which columns hold the ends, going by their names
rows/                         the rules on rows, over Arrow batches
plan                          what a runner is to read, and how
text/                         how delimited text is laid out, and how it is split
formats/                      a plan for each format
verdict, reader               the decision after all rows were seen, and the way in
"""
