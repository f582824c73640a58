"""``stcore inspect``."""

from stcore._utils.errors import warn
from stcore.checks.seasonality import seasonality_warning
from stcore.cli.data_options import Source, reads_data


@reads_data
def inspect(source: Source) -> None:
    """Print what was read: sites, period, gaps, zeros and ties. Coordinates are not needed."""
    from stcore.io.description import inspected  # loads pandas

    text, notes, values = inspected(**source.settings)
    print(text, flush=True)
    for note in filter(None, (*notes, seasonality_warning(values))):
        warn(note)
