"""What the sample of a text file is taken for. This needs no Spark."""

import pytest

from pe_spark import InputError
from pe_spark._base.files import LocalLocation
from pe_spark._read.content import SAMPLE_BYTES, SourceFile
from pe_spark._read.options import ReadOptions
from pe_spark._read.text.parts import detect_layouts
from pe_spark._read.wanted import ReadRequest


@pytest.fixture
def file(tmp_path):
    def of(content, name="links"):
        (tmp_path / name).write_text(content.replace(" / ", "\n") + "\n")
        return SourceFile(LocalLocation(str(tmp_path / name)), None)

    return of


def layout_of(*files, **options):
    [layout] = {
        layout for _, layout in detect_layouts(list(files), ReadRequest(ReadOptions.of(options)))
    }
    return layout


@pytest.mark.parametrize(
    ("content", "skipped", "ends"),
    [
        ("node1 node2 / node1 node3 / node2 node3", 0, (0, 1)),
        ("node1,node2 / a,b / b,c", 1, (0, 1)),
        ("source,target / source,sink / sink,target", 1, (0, 1)),
        ("a,b / b,c / c,a / 1,2 / 2,3", 0, (0, 1)),
        ("a,b / c,d", 0, (0, 1)),
        ("0 1 / 2 3", 0, (0, 1)),
        ("NA,5 / 1,2 / 2,3", 0, (0, 1)),
        ("New York,Boston / Boston,San Jose", 0, (0, 1)),
        ("al,bo,friend / bo,cy,foe / al,cy,friend", 0, (0, 1)),
        ("al,film1,5 / bo,film1,3 / cy,film1,4", 0, (0, 1)),
        ("My network / user,item / al,bo / bo,cy", 2, (0, 1)),
        ("Export / date,to,from / 2024-01-01,1,2", 2, (2, 1)),
        ("protein1 protein2 combined_score / a b 900", 1, (0, 1)),
        ("id,parent / 2,1 / 3,1", 1, (0, 1)),
        ("id,from,to,start,end / 1,2,3,4,5", 1, (1, 2)),
        ('"from" "to" / "1" 5 6 / "2" 6 7', 1, (1, 2)),
        ("# remark / " * 3000 + "1 2 / 2 3", 0, (0, 1)),
    ],
    ids=lambda value: str(value)[:40],
)
def test_headings_and_ends(file, content, skipped, ends):
    layout = layout_of(file(content))
    assert (len(layout.headings), layout.columns.ends, layout.doubtful_row) == (skipped, ends, None)


@pytest.mark.parametrize(
    "content",
    [
        "user1,user2 / user17,user22",
        "u,v / a,b / b,c",
        "0,1 / 10,20 / 20,30",
        "My net / hero,foe / al,bo",
    ],
)
def test_a_first_row_that_may_be_a_header_is_left_to_the_full_read(file, content):
    assert layout_of(file(content)).doubtful_row is not None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("caller,callee,start,end / 1,2,1700000000,1700000050", "--source-column"),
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
    ],
    ids=lambda value: value[:30],
)
def test_other_shapes_are_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        layout_of(file(content))


def test_no_header_means_that_nothing_is_skipped(file):
    assert layout_of(file("src,dst / 1,2"), header=False).headings == ()


@pytest.mark.parametrize("stranger", ["Id,Label / 1,2", "Friendship network"])
def test_another_kind_of_file_in_a_folder_is_refused(file, stranger):
    with pytest.raises(InputError, match="Pick files with a glob"):
        layout_of(file("Source,Target / 1,2"), file(stranger, "other"))


def test_only_a_bounded_sample_is_read(file):
    source = file("1,2 / " * SAMPLE_BYTES + "3,4")
    assert len(source.head) == SAMPLE_BYTES
    assert layout_of(source).grammar.delimiter == ","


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
