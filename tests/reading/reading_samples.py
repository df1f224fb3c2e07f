"""Small graphs, and the same graph in every format."""

import io
import json
import lzma
import random
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse


def graph(nodes=30, links=80, seed=0):
    """Connected, numbered from 1, with whole weights."""
    chance = random.Random(seed)
    made = nx.Graph()
    made.add_nodes_from(range(1, nodes + 1))
    made.add_edges_from((chance.randrange(1, node), node) for node in range(2, nodes + 1))
    while made.number_of_edges() < links:
        made.add_edge(*chance.sample(range(1, nodes + 1), 2))
    for *_, data in made.edges(data=True):
        data["weight"] = chance.randint(1, 9)
    return made


def shuffled(made, seed=0):
    links = list(made.edges)
    random.Random(seed).shuffle(links)
    return links


def text(rows, mark=" "):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def undirected(rows):
    return {frozenset(map(str, row[:2])) for row in rows}


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def workbook(**sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False)
    return stream.getvalue()


def npz(matrix):
    stream = io.BytesIO()
    sparse.save_npz(stream, matrix)
    return stream.getvalue()


def matrix(made):
    dense = np.zeros((len(made) + 1,) * 2)
    for a, b, weight in made.edges(data="weight"):
        dense[a, b] = dense[b, a] = weight
    return sparse.csr_array(dense)


def weighted_files(made):
    """By file name. Each has its weights under the name `weight`."""
    rows = list(made.edges(data="weight"))
    n, m = len(made), len(rows)
    table = pd.DataFrame(rows, columns=["src", "dst", "weight"])
    csv = table.to_csv(index=False).encode()
    around = [[v for b in made[a] for v in (b, made[a][b]["weight"])] for a in made]
    node_link = {
        "directed": False,
        "nodes": [{"id": node} for node in made],
        "links": [{"source": a, "target": b, "weight": w} for a, b, w in rows],
    }
    texts = {
        "g.jsonl": table.to_json(orient="records", lines=True),
        "g.edgelist": "\n".join(nx.generate_edgelist(made)),
        "g.multi": "# made\n" + "\n".join(nx.generate_multiline_adjlist(made)),
        "g.gml": "\n".join(nx.generate_gml(made)),
        "g.graphml": "\n".join(nx.generate_graphml(made)),
        "g.gexf": "\n".join(nx.generate_gexf(made)),
        "g.json": json.dumps(node_link, indent=1),
        "g.net": f"*Vertices {n}\n*Edges\n" + text(rows),
        "g.mtx": f"%%MatrixMarket matrix coordinate integer symmetric\n{n} {n} {m}\n"
        + text((b, a, w) for a, b, w in rows),
        "g.gr": f"c roads\np sp {n} {m}\n" + text(("a", *row) for row in rows),
        "g.graph": f"% mesh\n{n} {m} 001\n" + text(around),
    }
    return {name: content.encode() for name, content in texts.items()} | {
        "g.csv": csv,
        "g.zip": zipped({"g.csv": csv, "README.txt": "About", "__MACOSX/._g.csv": "x"}),
        "g.csv.zst": zstd(csv),
        "g.csv.xz": lzma.compress(csv),
        "g.parquet": table.to_parquet(),
        "g.orc": table.to_orc(),
        "g.xlsx": workbook(nodes=pd.DataFrame({"id": list(made)}), links=table),
        "g.npz": npz(matrix(made)),
    }


def unweighted_files(made):
    n, m, links = len(made), made.number_of_edges(), shuffled(made)
    older_d3 = {
        "nodes": [{"name": str(node)} for node in made],
        "links": [{"source": a - 1, "target": b - 1} for a, b in links],
    }
    texts = {
        "u.col": f"c FILE: x\nc\np edge {n} {m}\n" + text(("e", *link) for link in links),
        "u.pace": f"p tw {n} {m}\n" + text(links),
        "u.graph": f"{n + 1} {m}\n" + text(made[a] for a in made) + "\n",
        "u.sif": "lonely\n" + text((a, "pp", *made[a]) for a in made),
        "u.multi": "\n".join(nx.generate_multiline_adjlist(nx.Graph(links))),
        "u.json": json.dumps(older_d3),
    }
    return {name: content.encode() for name, content in texts.items()}
