"""The HTML report."""

from typing import Any

from stcore._files import PathLike, write_text

_PAGE = (
    '<!doctype html><meta charset="utf-8"><title>stcore</title>'
    "{% if notice %}<p>{{ notice }}</p>{% endif %}<pre>{{ result }}</pre>"
)


def write_report(result: Any, path: PathLike, *, events: Any = None, notice: str | None = None) -> None:
    """Write a fit or a comparison as one self-contained HTML page."""
    from jinja2 import Template

    write_text(path, Template(_PAGE, autoescape=True).render(result=repr(result), notice=notice))
