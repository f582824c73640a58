"""``stcore inspect``."""

from stcore._errors import warn
from stcore.cli.data_options import Source, reads_data
from stcore.data.options import Options
from stcore.data.seasonality import seasonality_warning


@reads_data
def inspect(source: Source) -> None:
    """Print what was read: sites, period, gaps, zeros and ties. Coordinates are not needed."""
    from stcore.data.assembly import assemble
    from stcore.data.description import describe

    settings = dict(source.settings)
    values, stations = settings.pop("values"), settings.pop("stations", None)
    options = Options.checked(**settings)
    reading = assemble(values, stations, options)
    print(describe(reading, options), flush=True)
    for note in (*options.notes.texts(), seasonality_warning(reading.values)):
        if note:
            warn(note)
