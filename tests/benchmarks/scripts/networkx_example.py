"""The README's example in NetworkX, with the nearest index that it has."""

import heapq
import sys

import networkx as nx

with open(sys.argv[1]) as file:
    next(file)
    graph = nx.parse_edgelist(file, delimiter=",")
for row in heapq.nlargest(3, nx.adamic_adar_index(graph), key=lambda row: row[2]):
    print(*row)
