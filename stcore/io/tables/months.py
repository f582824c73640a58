"""The names of the months in the languages of Europe and the Americas."""

import re
from functools import lru_cache

from stcore.io.names import keyword

_NAMES = (
    "january januar januari janvier enero janeiro gennaio janner",
    "february februar februari fevrier febrero fevereiro febbraio",
    "march marz maerz maart mars marzo marco marts mrt mrz",
    "april avril abril aprile",
    "may mai mei mayo maio maggio maj",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august augustus aout agosto augusti",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre desember",
)


@lru_cache(maxsize=1024)
def month_number(text: str) -> int | None:
    """For a name, or a short form of it that fits no other month."""
    word = keyword(text)
    found = [
        number
        for number, names in enumerate(_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def in_english(date: str) -> str:
    def month(word: re.Match[str]) -> str:
        return _NAMES[number - 1][:3] if (number := month_number(word[0])) else word[0]

    return re.sub(r"[^\W\d_]{3,}", month, re.sub(r"(?<=\d)(?:er|º)\b| del?(?= )", "", date))
