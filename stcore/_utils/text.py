"""Numbers, tables and lists as text."""

import math
import textwrap
from collections.abc import Sequence


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def bullets(sentences: Sequence[str]) -> list[str]:
    return [textwrap.fill(text, 100, initial_indent="  - ", subsequent_indent="    ") for text in sentences]


def probability_text(value: float) -> str:
    """Simulation cannot resolve the ends of the scale; only a model's structure gives exactly 0 or 1."""
    if math.isnan(value):
        return "unknown"
    return "< 0.01" if value < 0.01 else "> 0.99" if value > 0.99 else f"{value:.2f}"


def rounded(value: float, digits: int = 2) -> str:
    """To significant digits, with no exponent unless it would be unreadable."""
    value = float(f"{value:.{digits}g}")
    if value and not 1e-10 < abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(value or 1)))}f}" if value else "0"


def steps_text(count: int, step: str) -> str:
    return f"{count} {step}{'s' * (count != 1)}" if step.isalpha() else f"{count} × {step}"


def steps_name(step: str) -> str:
    return f"{step}s" if step.isalpha() else f"steps of {step}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
