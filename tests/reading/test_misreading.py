"""Text whose first two columns or first row are not what they seem, and text where they are."""

import itertools
import logging
import random
import re

import networkx as nx
import pytest
import reading_samples as samples
from reading_samples import text, undirected

from pe_spark import InputError

SIZES = [(25, 70), (75, 1100), (400, 3000)]


@pytest.fixture(params=SIZES, ids=str)
def links(request):
    return samples.shuffled(samples.graph(*request.param))


def nodes_in(links):
    return len({end for link in links for end in link})


DISGUISES = {
    "seconds": (lambda n, a, b: (140 + 20 * (n // 2), a, b), (2, 3)),
    "seconds and roles": (lambda n, a, b: (500 + 20 * (n // 3), a, b, "MED", "ADM"), (2, 3)),
    "epoch": (lambda n, a, b: (1385982020 + n, a, b), (2, 3)),
    "counter": (lambda n, a, b: (n, a, b), (2, 3)),
    "counter of a subset": (lambda n, a, b: (3 * n + 5, a, b), (2, 3)),
    "shuffled counter": (lambda n, a, b: (n * 7919 % 10007, a, b, 0.5), (2, 3)),
    "relation": (lambda n, a, b: (a, n % 4, b), (1, 3)),
}


@pytest.mark.parametrize("disguise", DISGUISES)
def test_other_columns_than_the_first_two_are_asked_for(read, links, disguise):
    row, (source, target) = DISGUISES[disguise]
    content = text((row(n, a, b) for n, (a, b) in enumerate(links)), "\t")
    with pytest.raises(InputError, match="--source-column"):
        read(content)
    assert read(content, source_column=str(source), target_column=str(target)) == links


@pytest.mark.parametrize("first", ["{n} {m}", "{m} {n}", "{m}", "{n}", "{n}\n{m}", "{n} {n} {m}"])
@pytest.mark.parametrize("weight", ["", " 0.5"])
def test_counts_above_the_links_are_no_link(read, links, first, weight):
    counts = first.format(n=nodes_in(links), m=len(links))
    assert read(f"{counts}\n" + text((a, f"{b}{weight}") for a, b in links)) == links


def test_a_link_that_equals_the_counts_is_kept(read_on_both):
    rows = [(4, 3), (1, 2), (2, 3)]
    assert read_on_both("4 3\n" + text(rows), header=True) == rows


def test_counts_with_nothing_below_are_an_empty_file(read):
    with pytest.raises(InputError, match="empty"):
        read("4 3\n", header=True)


def test_counts_that_could_be_a_link_are_asked_about(read):
    tree = samples.shuffled(samples.graph(30, 29))
    stale = samples.shuffled(samples.graph(30, 80))
    for first, rows in (((30, 29), tree), ((30, 95), stale)):
        with pytest.raises(InputError, match="--header or --no-header"):
            read(text([first, *rows]))
        assert read(text([first, *rows]), header=True) == rows
        assert read(text([first, *rows]), header=False) == [first, *rows]


def test_the_size_of_a_matrix_that_is_not_square(read):
    cells = [(a, b) for a in range(1, 5) for b in range(1, 4)]
    for content in (text(cells), text((*cell, 5) for cell in cells)):
        with pytest.raises(InputError, match="--format mtx"):
            read(f"4 3 12\n{content}")
        assert read(f"4 3 12\n{content}", format="mtx") == cells
        assert read.facts.two_sided


def test_the_default_header_of_pandas(read):
    links = samples.shuffled(samples.graph())
    named = [(f"g{a}", f"g{b}") for a, b in links]
    assert read("0,1,2\n" + text(((*link, 0.5) for link in named), ",")) == named
    assert read("0\na\nb\n", ends=("id",)) == [("a",), ("b",)]
    assert read(text([(0, 1), (0, 2), *links], ",")) == [(0, 1), (0, 2), *links]
    with pytest.raises(InputError, match="--header or --no-header"):
        read(text([(0, 1), *links], ","))
    assert read(text([(0, 1), *links], ","), header=True) == links


@pytest.mark.parametrize(
    "content",
    [
        "#ID\tGene Interactor A\tGene Interactor B\tSystem\n901\t5\t6\tx\n902\t6\t7\ty\n",
        "#time,caller,callee\n901,5,6\n902,6,7\n",
        "head\trelation\ttail\n5\t1\t6\n6\t1\t7\n",
        "subject,predicate,object\n5,knows,6\n6,knows,7\n",
        "h r t\n5 1 6\n6 1 7\n",
        '"V1" "V2"\n"4" 5 6\n"9" 6 7\n',
        "5::6::4::978300760\n6::7::5::978300761\n",
        "userId,movieId,genre,rating\n5,6,x,1\n6,7,y,2\n",
    ],
    ids=lambda content: content[:20],
)
def test_published_forms(read, content):
    assert read(content) == [(5, 6), (6, 7)]


def test_a_commented_header_with_several_pairs_of_ends_is_asked_about(read):
    content = "#ID\tEntrez A\tEntrez B\tSymbol A\tSymbol B\n9\t1\t2\tx\ty\n"
    with pytest.raises(InputError, match="'Symbol A'"):
        read(content)
    assert read(content, source_column="Symbol A", target_column="Symbol B") == [("x", "y")]


def test_double_colons_inside_ids_split_nothing(read):
    content = "fe80::1 fe80::2\nfe80::2 fe80::3\n"
    with pytest.raises(InputError, match="--delimiter"):
        read(content)
    assert read(content, delimiter="space")[0] == ("fe80::1", "fe80::2")


def test_whole_floats_are_the_integers_that_they_equal(read_on_both):
    rows = read_on_both("src,dst\n3,1e+05\n100000,3.0\n1.5e+07,-2.00\n")
    assert rows == [(3, 100000), (100000, 3), (15000000, -2)]


def test_floats_among_text_keep_their_spelling(read):
    assert read("user,item\n1.0,2.0\n") == [(1, 2)]
    assert read("src,dst\n3,3.1\n3.10,3.0\n") == [("3", "3.1"), ("3.10", "3.0")]


@pytest.mark.parametrize(
    "rounded", ["1.23457E+11", "1,23457E+11", "9.06000000000e+17", "1.23457e+06", f"{2**53 + 1}.0"]
)
def test_an_id_that_has_lost_digits_is_a_bad_row(read, rounded):
    with pytest.raises(InputError, match="lost digits"):
        read(f"src;dst\n3;{rounded}\n")
    assert read("src;dst\n3;1.234567890120000000e+11\n") == [(3, 123456789012)]


@pytest.mark.parametrize(
    "word", ["NA", "NULL", "\\N", "nan", "None", "#N/A", "(not set)", "[NULL]"]
)
def test_a_word_for_nothing_among_integers_is_a_missing_end(read, word):
    content = "user,item\n" + "1,x\n" * 20_000 + f"2,y\n{word},z\n"
    options = {"comments": False}
    with pytest.raises(InputError, match="missing end"):
        read(content, **options)
    assert read(content, skip_bad_rows=True, **options)[-1] == (2, "y")


def test_a_row_that_is_left_out_has_no_say_in_the_type_of_the_ids(read_on_both):
    content = "src,dst,site\n10,9,de\nguest,9,fr\nbot,,de\n"
    assert read_on_both(content, keep="site=de", skip_bad_rows=True) == [(10, 9)]


def test_a_list_of_floats_follows_the_links_integers(read):
    read("1,2\n")
    assert read("1.0,2.0\n", ends=("src", "dst"), like=read.facts) == [(1, 2)]


@pytest.mark.parametrize("other", ["ann lee", "Ann\xa0Lee", "Ａnn Lee", "Ann  Lee"])
def test_ids_that_only_look_alike_stay_apart_and_the_log_says_so(read, caplog, other):
    caplog.set_level(logging.INFO)
    assert read(f"src,dst\nAnn Lee,x\ny,{other}\n") == [("Ann Lee", "x"), ("y", other)]
    assert f"{other!r} are separate nodes" in caplog.text


def test_skipping_is_not_advised_where_it_would_leave_a_wrong_graph(read):
    rows = [(n, n + 1) for n in range(1500)] + [(n, 1, 2, 3) for n in range(500)]
    with pytest.raises(InputError, match="--format adjlist") as refusal:
        read(text(rows))
    assert "--skip-bad-rows" not in str(refusal.value)


def ordinary_lists(seed):
    chance = random.Random(seed)
    size = chance.choice([12, 30, 100, 400, 1500])
    users, items = size, max(size // chance.choice([1, 3, 10]), 5)
    shape = chance.choice(["random", "hubs", "small world", "tree", "grid", "two-sided"])
    links = {
        "random": lambda: nx.gnm_random_graph(size, size * chance.randint(1, 4), seed).edges,
        "hubs": lambda: nx.barabasi_albert_graph(size, chance.randint(2, 4), seed).edges,
        "small world": lambda: nx.watts_strogatz_graph(size, 4, 0.1, seed).edges,
        "tree": lambda: [(node, chance.randrange(node)) for node in range(1, size)],
        "grid": lambda: [(n, n + step) for n in range(size) for step in (1, 10)],
        "two-sided": lambda: {
            (chance.randrange(users), chance.randrange(items)) for _ in range(4 * size)
        },
    }[shape]()
    start = chance.choice([0, 1, 1000])
    links = [(a + start, b + start) for a, b in links]
    weights = [None, lambda: 1, lambda: chance.randint(1, 5), lambda: round(chance.random(), 3)]
    weights += [lambda: int(chance.paretovariate(1)), lambda: chance.randint(1, 100)]
    times = [None, lambda n: 1_600_000_000 + chance.randrange(10**7), lambda n: n]
    times += [lambda n: chance.randint(1990, 2020), lambda n: f"2024-01-{n % 28 + 1:02}"]
    for order in (
        sorted(links),
        sorted(links, key=lambda link: link[::-1]),
        chance.sample(links, len(links)),
    ):
        weight, time = chance.choice(weights), chance.choice(times)
        yield (
            shape,
            [
                (*link, *([weight()] if weight else []), *([time(n)] if time else []))
                for n, link in enumerate(order)
            ],
        )


@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 130), marks=pytest.mark.slow)], ids=str
)
def test_ordinary_edge_lists_draw_no_question(read, seeds):
    for seed, mark in zip(seeds, itertools.cycle(" \t,")):
        for shape, rows in ordinary_lists(seed):
            assert read(text(rows, mark)) == [row[:2] for row in rows], (seed, shape)


@pytest.mark.slow
def test_real_networks_draw_no_question(read, networks, caplog):
    caplog.set_level(logging.WARNING)
    table = (networks / "README.md").read_text()
    for path in networks.rglob("*"):
        is_about_nodes = path.name.startswith(("features.", "hidden_nodes.", "items."))
        is_network = path.is_file() and path.suffix != ".md" and not is_about_nodes
        if is_network and "typed" not in path.relative_to(networks).parts:
            links = {link for link in undirected(read(path)) if len(link) == 2}
            name = re.escape(str(path.relative_to(networks)))
            if stated := re.search(rf"\| {name} \|.*?\| (?:LCC )?\d+ / (\d+)[; ](?!arcs)", table):
                assert len(links) == int(stated[1]), path
    assert not caplog.messages
