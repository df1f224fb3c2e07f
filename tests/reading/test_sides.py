"""What the names of the two columns say about the sides of a graph."""

import pandas as pd
import pytest

from pe_spark import InputError, local

ROWS = pytest.mark.parametrize("rows", ["1,1\n1,2\n2,1\n", "1,7\n2,8\n"], ids=["shared", "apart"])


@ROWS
@pytest.mark.parametrize(
    "header",
    [
        "session_id,item_id",
        "user_id,parent_asin",
        "customer,product",
        "movieId,userId",
        "visitorid,itemid",
        "user_id:token,item_id:token",
        "InvoiceNo,StockCode",
        "authors,papers",
        "drug_name,disease_name",
        "source_user,target_item",
        ":START_ID(Person),:END_ID(Movie)",
        "user_idx,item_idx",
    ],
)
def test_two_known_kinds_are_two_sides(read, caplog, header, rows):
    read(f"{header}\n{rows}", header=True)
    assert read.facts.two_sided
    assert "WARNING" not in caplog.text


@ROWS
@pytest.mark.parametrize(
    "header",
    [
        "src,dst",
        "follower,followee",
        "caller,callee",
        "user1,user2",
        "user_id,friend_id",
        "id,parent",
        "u,v",
        "V1,V2",
        "FromNodeId,ToNodeId",
        "from_user,to_user",
        "citing_paper,cited_paper",
        "gene_a,gene_b",
        "genea,geneb",
        "product_id,related_product_id",
        "winner,loser",
        "head,tail",
        "sender,receiver",
        "_c0,_c1",
        "node1,node2",
        "employee_id,manager_id",
        "source_airport,destination_airport",
        "fromuser,touser",
    ],
)
def test_two_roles_of_one_kind_are_one_set(read, caplog, header, rows):
    read(f"{header}\n{rows}", header=True)
    assert not read.facts.two_sided
    assert not caplog.text


@pytest.mark.parametrize(
    "header",
    [
        "hero,comic",
        "Kunde,Artikel",
        "u,i",
        "page,follower",
        "drug,target",
        "name,title",
        "customer,child",
    ],
)
def test_under_other_names_the_ids_decide_or_the_job_stops(read, header):
    def has_sides(rows, **options):
        read(f"{header}\n{rows}", header=True, **options)
        return read.facts.two_sided

    assert has_sides("1,7\n2,8\n") and has_sides("al,x\nbo,y\n")
    assert not has_sides("al,bo\nbo,cy\n")
    namesakes = "".join(f"a{n},b{n}\n" for n in range(50)) + "Muse,Muse\n"
    for rows in ("1,1\n1,2\n2,1\n", namesakes):
        with pytest.raises(InputError, match=r"--no-bipartite.* --bipartite"):
            has_sides(rows)
        assert has_sides(rows, bipartite=True) and not has_sides(rows, bipartite=False)


def test_an_id_that_the_sides_share_is_found_in_any_row(read_on_both):
    rows = "".join(f"{n},{-n}\n" for n in range(1, 20_000))
    read_on_both(f"hero,comic\n{rows}")
    assert read_on_both.facts.two_sided
    with pytest.raises(InputError, match="have 1 of their ids in common"):
        read_on_both(f"hero,comic\n{rows}5,7\n")


def test_a_directed_graph_does_not_merge_two_kinds(read):
    assert read("user,item\n1,7\n", directed=True, bipartite=False) == [(1, 7)]
    with pytest.raises(InputError, match="no path follows their arrows"):
        read("user,item\n1,7\n", directed=True)
    with pytest.raises(InputError, match="--bipartite in place of --directed"):
        read("user,item\n1,7\n7,8\n", directed=True)


def test_a_job_that_needs_one_set_gets_it_if_no_id_is_shared(caplog):
    caplog.set_level("INFO")
    apart = pd.DataFrame({"user": [1, 1, 2, 2, 3, 3], "item": [7, 8, 7, 8, 8, 9]})
    expected = local.score(apart, index="cn", bipartite=False)
    assert local.score(apart, index="cn").equals(expected)
    assert "read as one set of nodes after all" in caplog.text

    model = local.train(apart, bipartite=False)
    assert local.score(apart, model=model).equals(local.score(apart, model=model, bipartite=False))

    with pytest.raises(InputError, match=r"never cross the sides.*bipartite=False"):
        local.score(apart.assign(item=apart["item"] - 6), index="cn")
