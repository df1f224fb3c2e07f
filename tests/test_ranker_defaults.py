"""The ranker uses the times that it is given, and a model brings its options or stops."""

import random

import numpy as np
import pandas as pd
import pytest
from reference import random_links

from pe_spark import InputError, local


def rows(seed=1):
    links, chance = pd.DataFrame(random_links(seed, 400), columns=["src", "dst"]), random.Random(0)
    return links.assign(time=range(len(links)), amount=chance.choices([1, 2, 9], k=len(links)))


ROWS = rows()
NODES = sorted({*ROWS.src, *ROWS.dst})


@pytest.fixture(scope="module")
def model():
    return local.train(ROWS[["src", "dst"]])


def test_a_column_of_times_needs_no_flag(model):
    assert local.train(ROWS) == local.train(ROWS, time_column="time") != model
    assert local.train(ROWS, ignore_columns="time").parts["lists"] == model.parts["lists"]


def test_a_model_brings_the_options_of_its_graph():
    options = {"weight_column": "amount", "weight_power": 0.5, "half_life": 100, "directed": True}
    weighted = local.train(ROWS, **options)
    expected = local.score(ROWS, model=weighted, **options)
    assert local.score(ROWS, model=weighted).equals(expected)
    assert local.score(ROWS, model=weighted, half_life=100).equals(expected)
    renamed = ROWS.rename(columns={"amount": "paid"})
    assert local.score(renamed, model=weighted, weight_column="paid").equals(expected)
    with pytest.raises(InputError, match="no column 'amount'"):
        local.score(renamed, model=weighted)
    with pytest.raises(InputError, match="trained without `weight_column`"):
        local.score(ROWS, model=local.train(ROWS, half_life=100), weight_column="amount")


def test_a_replay_says_that_the_model_saw_later_rows(caplog):
    local.score(ROWS, model=local.train(ROWS), until=100)
    assert "knows of some that `until` leaves out" in caplog.text


def test_other_kinds_of_attributes_than_the_models_stop():
    table = pd.DataFrame({"id": NODES, "team": [f"t{n % 5}" for n in NODES], "rest": "x"})
    trained = local.train(ROWS[:100], attributes=table, attribute_columns="team")
    options = {"model": trained, "attributes": table}
    assert len(local.score(ROWS[:100], attribute_columns="team:category", **options))
    for columns in ("team:text", "team,rest"):
        with pytest.raises(InputError, match="The model reads"):
            local.score(ROWS[:100], attribute_columns=columns, **options)


@pytest.mark.parametrize(
    "way", ["embedded", pytest.param("hosts", marks=pytest.mark.slow)], indirect=True
)
def test_an_unknown_id_scores_last_unless_it_is_declared(way, model):
    hub, links = ROWS.src.mode()[0], ROWS[["src", "dst"]]
    pairs = [(hub, 99999), (99998, 99999), (hub, NODES[0]), (hub, 7777)]
    assert model.parts["pairs"].trees
    plain = [row.score for row in way.score(links, model=model, pairs=pairs)]
    assert np.isneginf(plain).tolist() == [True, True, False, True]
    nodes = pd.DataFrame({"id": [*NODES, 99998, 99999]})
    declared = [row.score for row in way.score(links, model=model, pairs=pairs, attributes=nodes)]
    assert np.isneginf(declared).tolist() == [False, False, False, True]
    assert declared[2] == plain[2]


def test_ids_alone_are_no_content(tmp_path):
    (tmp_path / "nodes.txt").write_text("".join(f"{node}\n" for node in [*NODES, 99999]))
    with pytest.raises(InputError, match="needs attributes beside the ids"):
        local.score(ROWS, index="content", attributes=tmp_path / "nodes.txt")
    assert 99999 in {*local.score(ROWS, fill=True, attributes=tmp_path / "nodes.txt").src}


def test_a_model_on_the_command_line_wins_over_the_configurations_index(cli, data, tmp_path):
    edges, model, config = data / "loans.csv", tmp_path / "model.json", tmp_path / "c.toml"
    local.train(edges, output=model)
    config.write_text('[score]\nindex = "pe3"\n')
    configured = cli("score", edges, "--model", model, "--config", config)
    assert configured.code == 0 and configured.out == cli("score", edges, "--model", model).out
