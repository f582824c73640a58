"""The sidebar and the links to the reference, both read off the plain Markdown."""

import re

import api
import commands
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

import stcore


def _toctree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["\n```{toctree}", *options, "", *dict.fromkeys(pages), "```\n"])


def _add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """A page that is not listed is in no tree, which Sphinx warns of."""
    text = source[0]
    if page == "index":
        for section in text.split("\n## ")[1:]:
            source[0] += _toctree(
                re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.M), section.split("\n")[0]
            )
    elif page == "api":
        names = [*re.findall(r"`(stcore\.[A-Za-z]\w*)`", text), "other-results"]
        source[0] += _toctree([api.page_of(name) for name in names])
    elif page == "commands":
        source[0] += _toctree([f"{commands.FOLDER}/{name}" for name in re.findall(r"`stcore (\w+)`", text)])


def _target(code: str) -> tuple[str, str, str] | None:
    """The domain, kind and name of what `code` refers to."""
    if found := re.fullmatch(r"stcore (\w+)", code):
        return "std", "doc", f"/{commands.FOLDER}/{found[1]}"
    if re.fullmatch(r"stcore(\.[A-Za-z]\w*)+", code):
        return "py", "obj", code
    if re.fullmatch(r"[A-Z]\w+\.[a-z]\w+", code) and code.split(".")[0] in stcore.__all__:
        return "py", "obj", f"stcore.{code}"
    return None


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """A name that does not exist is a warning too."""
    for code in list(tree.findall(nodes.literal)):
        is_linked = isinstance(code.parent, nodes.reference | nodes.title | addnodes.pending_xref)
        if not is_linked and (target := _target(code.astext())):
            domain, kind, name = target
            link = addnodes.pending_xref(
                "", code.deepcopy(), refdomain=domain, reftype=kind, reftarget=name, refdoc=app.env.docname
            )
            link["refwarn"] = link["refexplicit"] = True
            code.replace_self(link)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_sidebar)
    app.connect("doctree-read", _link_names)
