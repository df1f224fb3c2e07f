"""What the first lines of a text file are taken for. In these tests " / " parts the lines."""

import pytest

from pe_spark import InputError


def lines(content):
    return content.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize(
    ("content", "first", "count"),
    [
        ("node1 node2 / node1 node3 / node2 node3", ("node1", "node2"), 3),
        ("node1,node2 / a,b / b,c", ("a", "b"), 2),
        ("source,target / source,sink / sink,target", ("source", "sink"), 2),
        ("a,b / b,c / c,a / 1,2 / 2,3", ("a", "b"), 5),
        ("a,b / c,d", ("a", "b"), 2),
        ("0 1 / 2 3", (0, 1), 2),
        ("NA,FR / FR,DE / DE,NA", ("NA", "FR"), 3),
        ("New York,Boston / Boston,San Jose", ("New York", "Boston"), 2),
        ("al,bo,Rome / bo,cy,Oslo / al,cy,Rome", ("al", "bo"), 3),
        ("al,film1,5 / bo,film1,3 / cy,film1,4", ("al", "film1"), 3),
        ("al bo 0,5 / bo cy 2", ("al", "bo"), 2),
        ("al bo / bo\tcy / cy \t al", ("al", "bo"), 3),
        ("My network / user,item / al,x / bo,x", ("al", "x"), 2),
        ("Export / date,to,from / 2024-01-01,1,2", (2, 1), 1),
        ("Made on,2024-01-01 / , / src,dst / 1,2", (1, 2), 1),
        ("protein1 protein2 combined_score / a b 900", ("a", "b"), 1),
        ("id,parent / 2,1 / 3,1", (2, 1), 2),
        ("id,from,to,start,end / 1,2,3,4,5", (2, 3), 1),
        ("caller,callee,start,end / 1,2,1700000000,1700000050", (1, 2), 1),
        ('"from" "to" / "1" 5 6 / "2" 6 7', (5, 6), 2),
        ('"Ann Lee"  "Bo"\t2 / "Bo" Cy 3', ("Ann Lee", "Bo"), 2),
        ("# remark / " * 3000 + "1 2 / 2 3", (1, 2), 2),
        ("#made today / 1 2 / #and here / 2 3 # why", (1, 2), 2),
        ("src,dst,note / 1,2 / 2,3,x / 3,4,,, / src,dst,note / 4,5", (1, 2), 4),
    ],
    ids=lambda value: str(value)[:40],
)
def test_headings_and_ends(read, content, first, count):
    rows = read(lines(content))
    assert (rows[0], len(rows)) == (first, count)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user1,user2 / user17,user22", "--header or --no-header"),
        ("u,v / a,b / b,c", "--header or --no-header"),
        ("My net / hero,foe / al,bo", "--header or --no-header"),
        ("#ai,ml / ml,nlp / nlp,cv", "--comments or --no-comments"),
        ("src,dst / #ai,ml / ml,nlp", "--comments or --no-comments"),
        ("caller,callee,start,end / 1,2,17,18", "--source-column"),
        ("id,parent_id,name / 2,1,x", "--source-column"),
        ("1385982020 454 640 / 1385982020 1 939", "--source-column"),
        ("2024-01-01,1,2 / 2024-01-02,2,3", "--source-column"),
        (" / ".join(f"{n},{n * 7919},{n * 104729}" for n in range(50)), "--source-column"),
        ("YAL1 pp YBR2 / YAL1 pp YCR3 / YDR4 pd YER5", "--source-column"),
        ("1 -> 2 / 1 -> 3", "--source-column"),
        ("1\t2,3,4 / 2\t1,3 / 3\t1,2 / 4\t1", "adjacency list"),
        ('node,neighbors / 1,"[2, 3]" / 2,"[1]"', "adjacency list"),
        ("a\tb c d / b\ta c / c\ta b", "adjacency list"),
        ("sp|P1|A sp|P2|B / sp|P1|A sp|P3|C", "--delimiter"),
        ("(1, 2) / (2, 3)", "brackets"),
        ("src,dst, / 1,2, / Lee, K,3,", "more fields"),
    ],
    ids=lambda value: value[:30],
)
def test_what_has_two_readings_or_another_shape_stops(read, content, message):
    with pytest.raises(InputError, match=message):
        read(lines(content))


def test_no_header_means_that_nothing_is_skipped(read):
    assert read(lines("src,dst / a,b"), header=False) == [("src", "dst"), ("a", "b")]


@pytest.mark.parametrize("stranger", ["Id,Label / 1,2", "Friendship network"])
def test_another_kind_of_file_in_a_folder_is_refused(read, tmp_path, stranger):
    (tmp_path / "links").write_text(lines("Source,Target / 1,2"))
    (tmp_path / "other").write_text(lines(stranger))
    with pytest.raises(InputError, match="Pick files with a glob"):
        read(tmp_path)


@pytest.mark.parametrize("rows_above", [0, 300_000])
def test_an_overlong_line_stops_at_once(read, rows_above):
    with pytest.raises(InputError, match="line over the limit"):
        read("src,dst\n" + "1,2\n" * rows_above + "a," + "b" * (3 << 20) + "\n", skip_bad_rows=True)


@pytest.mark.parametrize(
    "content",
    [
        "# a graph [v1] / graph [ _x 1 node [ id 0 label 007 ] "
        'node [ id 1 name "Zoë" note "a /  / b" ]'
        " edge [ source 0 target 1 ] edge [ source 0 target 1 ] ]",
        '<graphml><key id="k" attr.name="name"/><graph>'
        '<node id="n0"><data key="k">007</data></node>'
        '<node id="n1"><data key="k">Zoë</data></node>'
        '<edge source="n0" target="n1"/></graph></graphml>',
        '*Vertices 2 / 1 "007" / 2 "Zoë" 0.5 0.5 / *Edges / 1 2',
    ],
    ids=["gml", "graphml", "pajek"],
)
def test_network_files_give_their_names(read, content):
    assert read(content.replace(" / ", "\n") + "\n")[0] == ("007", "Zoë")
