"""The manual's Python examples run, its commands parse, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

from stcore.cli import app
from stcore.inference.recipes import RECIPES, PosteriorRecipe
from stcore.paper.demo_data import write_simulated_gauges

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    fenced = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [code for kind, code in fenced if kind in language]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::stcore.StcoreWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, ["python"])], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(
        RECIPES, "default", PosteriorRecipe(whole_prior=(600, 3), one_record=(600, 3))
    )  # the same steps, with a short training
    write_simulated_gauges(tmp_path, 0)
    names = {}
    for code in blocks(page, ["python"]):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    assert set(names) > {"__builtins__"}


def test_commands_use_flags_that_exist():
    commands = typer.main.get_command(app).commands
    text = "\n".join(code for page in PAGES for code in blocks(page, ["sh", ""])).replace("\\\n", " ")
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^stcore .*", text, re.MULTILINE)]
    assert {words[1] for words in lines} == set(commands)
    for _, name, *words in lines:
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= flags


def test_links_lead_to_pages_and_headings():
    links = {page: re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()) for page in PAGES}
    assert {ROOT / path for path, _ in links[PAGES[0]]} >= set(PAGES[1:]), "the README lists every page"
    for page in PAGES:
        for path, anchor in links[page]:
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                slugs = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"
