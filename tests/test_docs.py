"""The examples of the manual run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote

import pytest

from tests.commands import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?[^\n]*\n(.*?)^```', re.MULTILINE | re.DOTALL)


def name(page):
    return page.relative_to(ROOT).as_posix()


def commands_in(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ccopf ")]


def run_examples(page, capsys):
    """Take the blocks of a page in order. A traceback names the page's own line.

    A block with a title is a file to write or, as "Output", lines that the last example printed.
    """
    text, namespace, printed = page.read_text("utf-8"), {"__name__": "__main__"}, ""
    for block in BLOCK.finditer(text):
        language, title, body = block.groups()
        if title == "Output":
            for line in body.splitlines():
                assert " ".join(line.split()) in " ".join(printed.split())
        elif title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(body, "utf-8")
        elif language == "python":
            if page.name == "tutorial.md":  # each of its blocks is a script by itself
                namespace = {"__name__": "__main__"}
            capsys.readouterr()
            exec(
                compile("\n" * text.count("\n", 0, block.start(3)) + body, page, "exec"), namespace
            )
            printed = capsys.readouterr().out
        elif language == "sh":
            for command in commands_in(body):
                outcome = run("", *command)
                assert outcome.code == 0, f"ccopf {shlex.join(command)}\n{outcome.err}"
                printed = outcome.out


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    """The anchors that GitHub gives to the headings."""
    found = set()
    for heading in re.findall(r"^#+ +(.+?) *$", prose(page), re.MULTILINE):
        slug = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        anchor, repeats = slug, 0
        while anchor in found:
            repeats += 1
            anchor = f"{slug}-{repeats}"
        found.add(anchor)
    return found


def broken_links(page):
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`]*`", "", prose(page))):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=name(page))
        for page in PAGES
        if re.search("^```(python|sh)", page.read_text("utf-8"), re.MULTILINE)
    ],
)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_examples(page, capsys)


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", ROOT / "data" / "README.md"],
    ids=name,
)
def test_the_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `p` of N-1\n[a](#the-p-of-n-1) [b](page.md#q) ![c](c.png) `[d](e)`\n")
    assert list(broken_links(page)) == ["page.md#q", "c.png"]
