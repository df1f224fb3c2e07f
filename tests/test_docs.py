"""The manual: its examples run, its links lead somewhere, and its reference is that of the code."""

import re
import shlex
from pathlib import Path

import generate
import pytest
from processes import SUBMIT, run, with_quick_queries

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    lines = [line for line in lines if " data/" in line and not line.startswith("python3")]
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture
def home(tmp_path, monkeypatch):
    for folder in ("data", "jobs"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda page: page.name)
def test_the_commands_run(page, home, cli, tmp_path):
    for program, *arguments in commands(page):
        if program == "spark-submit":
            run([SUBMIT, *arguments], tmp_path, with_quick_queries())
        else:
            done = cli(*arguments)
            assert (program, done.code) == ("pe-spark", 0), done.err


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_runs(page, home, spark):
    names = {"spark": spark}
    exec("\n".join(blocks(page, "python")), names)
    assert "pe_spark" in names


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
        anchors = [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]
        assert not anchor or anchor in anchors, (path, anchor)


def test_the_reference_is_that_of_the_code():
    for name, content in generate.pages().items():
        assert (ROOT / "docs" / name).read_text() == content, "Run python docs/generate.py."
