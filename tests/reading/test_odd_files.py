"""Seeded odd and damaged files: a result or a clear error, and the same one by every route."""

import json
import random

import pytest
import reading_samples as samples

from pe_spark import InputError
from pe_spark._read import content as contents

ODD_IDS = ["007", "-3", "3.0", "1e+05", "a b", "#x", "Zoë", "Zoe\u0308", "", " 5", "5\xa0", "0x1F"]
ODD_IDS += ['"q"', '"a,b"', '"x ""y"""', 'a"b', '"open', '""', '" 7 "', '"two\nlines"', "\udce9"]
ODD_LINES = ["", " ", "# note", "%1 2", "\t", ",,", "\x1a", "9", "\ufeff1,2", "1 2 # why", "\0"]
TIMES = [["5", "7.5", "1e3"], ["2024-01-31", "2024-02-01T10:00Z"], ["31/01/2024", "01/02/2024"]]


def odd_table(seed):
    """Its content and its options."""
    chance = random.Random(seed)
    mark, end = chance.choice([*",;\t| ", "  ", ", ", "::"]), chance.choice(["\n", "\r\n", "\r"])
    oddness = chance.choice([0, 0.003, 0.03])
    plain = chance.choice(["{}", "{}", "n{}", '"n {}"'])
    extras = chance.sample(["weight", "time", "label"], chance.randint(0, 3))
    values = {"weight": ["1", "0.5", "2e1"], "time": chance.choice(TIMES), "label": "110"}
    header = mark.join(["src", "dst", *extras])

    def field(usual):
        return chance.choice(ODD_IDS) if chance.random() < oddness else usual

    def line():
        if chance.random() < oddness:
            return chance.choice([*ODD_LINES, header, mark.join("123456")])
        ends = [plain.format(chance.randrange(50)) for _ in range(2)]
        return mark.join(map(field, ends + [chance.choice(values[name]) for name in extras]))

    has_header = extras or chance.random() < 0.5
    top = [*chance.choice([[], ["# made today"], ["My links", ""]]), header] if has_header else []
    tail = chance.choice(["", "", mark])
    content = end.join(top + [line() + tail for _ in range(chance.choice([5, 60, 300]))])
    options = {
        "time": "time" in extras,
        "weight_column": "weight" if "weight" in extras else None,
        "skip_bad_rows": chance.random() < 0.8,
        "bipartite": chance.choice([None, None, True]),
    }
    start = chance.choice(["", "\ufeff"])
    return (start + content + chance.choice(["", end])).encode(errors="surrogateescape"), options


def odd_json(seed):
    chance = random.Random(seed)
    usual = chance.choice([int, str])
    odd = [None, "", 1.5, 2.0, True, 2**70, "7", 7, "\ud800", "Zoë"]

    def value():
        return chance.choice(odd) if chance.random() < 0.01 else usual(chance.randrange(50))

    rows = [json.dumps({"src": value(), "dst": value(), "w": chance.random()}) for _ in range(200)]
    for _ in range(chance.randrange(3)):
        strays = ["", "[1]", rows[0] + rows[1], "{", '{"src": -0, "dst": 1, "w": 1}', "null"]
        rows.insert(chance.randrange(100, 200), chance.choice(strays))
    return "\n".join(rows).encode(), {"skip_bad_rows": True, "weight_column": "w"}


def outcome(read, content, options, caplog):
    caplog.clear()
    try:
        rows = read(content, **options)
    except InputError as error:
        return str(error)
    return sorted(rows), read.facts, caplog.messages


def test_where_blocks_end_makes_no_difference(read, monkeypatch, caplog):
    expected = [outcome(read, *odd_table(seed), caplog) for seed in range(25)]
    monkeypatch.setattr(contents, "BLOCK_BYTES", 97)
    assert [outcome(read, *odd_table(seed), caplog) for seed in range(25)] == expected


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 30), marks=pytest.mark.slow)], ids=str
)
def test_both_runners_agree(read, read_on_spark, caplog, seeds):
    on_executors = 0
    for seed in seeds:
        case = (odd_table if seed % 5 else odd_json)(seed)
        assert outcome(read_on_spark, *case, caplog) == outcome(read, *case, caplog), seed
        on_executors += bool(read_on_spark.used_executors)
    assert 2 * on_executors > len(seeds)


def test_executors_agree_on_files_that_are_cut_into_splits(read, read_on_spark, spark, tmp_path):
    (tmp_path / "parts").mkdir()
    for name, start in (("a b%.csv", 0), ("c.csv", 5000)):
        rows = [(n, n + 1) for n in range(start, start + 3000)]
        (tmp_path / "parts" / name).write_text(
            "Export of today\nsrc,dst\n" + samples.text(rows, ",")
        )
    spark.conf.set("spark.sql.files.maxPartitionBytes", "20000")
    try:
        assert sorted(read_on_spark(tmp_path / "parts")) == read(tmp_path / "parts")
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")
    assert read_on_spark.used_executors
    assert read_on_spark.facts == read.facts


GRAPH = samples.graph(12, 25)
FILES = samples.weighted_files(GRAPH) | samples.unweighted_files(GRAPH)
FILES["u.adjlist"] = samples.text((a, *GRAPH[a]) for a in GRAPH).encode()
FILES["u.counts"] = b"12 25\n" + samples.text(GRAPH.edges).encode()
SPLINTERS = [
    b"",
    b"\n",
    b" ",
    b'"',
    b"-",
    b"9" * 30,
    b"9" * 5000,
    b"\xff",
    b"\0",
    b"[",
    b"{",
    b"<",
    b"#",
]
SPLINTERS += [b",", b"\t", b"\r", b"0", b".", b"e", "²".encode(), "٣".encode(), b"\\ud800", b"null"]


def damaged(content, chance):
    data = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 6])):
        start = chance.randrange(min(len(data), chance.choice([40, 10**6])) + 1)
        other = chance.randrange(len(data) + 1)
        piece = chance.choice([*SPLINTERS, data[other : other + 20]])
        data[start : start + chance.choice([0, 1, 1, 5, 50, 10**6])] = piece
    return bytes(data)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "seeds", [range(25), pytest.param(range(25, 75), marks=pytest.mark.slow)], ids=str
)
def test_damage_gives_a_result_or_a_clear_error(read, caplog, name, seeds):
    refused = 0
    for seed in seeds:
        chance = random.Random(f"{name} {seed}")
        options = {
            "weight_column": chance.choice([None, "weight"]) if name[0] == "g" else None,
            "format": "adjlist" if name == "u.adjlist" else None,
            "directed": chance.choice([None, True]),
        }
        found = outcome(read, damaged(FILES[name], chance), options | {"name": name}, caplog)
        refused += isinstance(found, str)
        assert not isinstance(found, str) or name in found, seed
    assert refused
