"""A page for each command, from its docstring and its flags."""

import inspect
import re
from pathlib import Path
from typing import Any

import typer
from sphinx.application import Sphinx

import stcore
from stcore.cli import app as program

FOLDER = "generated/commands"
COMMANDS: dict[str, Any] = typer.main.get_command(program).commands  # type: ignore[attr-defined]


def _text(plain: str) -> str:
    """Help is plain text, so its marks are escaped. Flags become code."""
    escaped = re.sub(r"([*`|_\\])", r"\\\1", inspect.cleandoc(plain))
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*[a-z]", r"``\g<0>``", escaped)


def _flags(parameters: list[Any], context: Any) -> str:
    records = filter(None, (parameter.get_help_record(context) for parameter in parameters))
    return "".join(f"``{flag}``\n   {_text(text)}\n\n" for flag, text in records)


def _page(name: str, command: Any) -> str:
    context, title = typer.Context(command, info_name=name), f"stcore {name}"
    reads_data = any(each.name == "values" for each in command.params)
    of_read = inspect.signature(stcore.read).parameters if reads_data else {}
    own, reading = (
        [each for each in command.params if (each.name in of_read) == kind] for kind in (False, True)
    )
    usage = " ".join([title, *command.collect_usage_pieces(context)])
    page = f"{title}\n{'=' * len(title)}\n\n.. code-block:: text\n\n   {usage}\n\n{_text(command.help)}\n\n"
    for heading, parameters in ("Options", own), ("Reading the data", reading):
        if parameters:
            page += f"{heading}\n{'-' * len(heading)}\n\n{_flags(parameters, context)}"
    return page


def _write_pages(app: Sphinx) -> None:
    (folder := Path(app.srcdir, FOLDER)).mkdir(parents=True, exist_ok=True)
    for name, command in COMMANDS.items():
        (folder / f"{name}.rst").write_text(_page(name, command), "utf-8")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
