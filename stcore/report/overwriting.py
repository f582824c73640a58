"""No command may replace its own input, or another kind of result."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from stcore._utils.errors import InputError
from stcore.fitting.result import result_path


def files_of(reading: Mapping[str, Any]) -> list[Path]:
    """Those that the keywords of `read` name."""
    values = reading.get("values", ())
    paths = *([values] if isinstance(values, str) else values), reading.get("stations")
    return [Path(path).expanduser() for path in paths if path]


def inputs_of(result: Path, settings: Mapping[str, Any]) -> Iterator[Path]:
    """A saved result, and what it was made from. Earlier releases kept only relative paths."""
    yield result_path(result)
    yield from map(Path, settings.get("inputs", ()))
    for path in files_of(settings.get("data") or {}):
        yield from (path, *(folder / path for folder in result_path(result).resolve().parents[:2]))


def refuse_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | str | None]) -> None:
    """A file in a folder of inputs counts as one if it is a table."""
    places = [Path(path) for path in inputs if path]
    for output in (path for path in outputs if path and path.exists()):
        for place in places:
            with suppress(OSError):
                is_inside = place.is_dir() and place.resolve() in output.resolve().parents
                if output.samefile(place) or (is_inside and output.suffix.lower() in (".csv", ".nc")):
                    raise InputError(
                        f"--out would overwrite the input {output}. Choose another name or folder."
                    )


def refuse_other_result(folder: Path, kind: str) -> None:
    """A result of the same `kind` is replaced, since that is what running a command again means."""
    if not (path := folder / "result.json").is_file():
        return
    found = None
    with suppress(ValueError, LookupError, TypeError):
        found = json.loads(path.read_bytes())["format"]
    if found != kind:
        what = (
            f"the result of a {found.removeprefix('stcore-')}"
            if str(found).startswith("stcore-") and found
            else "not a result that stcore can read"
        )
        raise InputError(f"{path} is {what}, and would be lost. Give --out another folder, or remove it.")
