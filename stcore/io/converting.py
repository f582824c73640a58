"""Bringing a record to the units that the user asks for."""

from dataclasses import replace

from stcore._utils.errors import InputError
from stcore.data.finding import with_evidence_in
from stcore.data.observations import Observations, step_seconds
from stcore.io.calendars import DAY
from stcore.io.units import Unit, unit_of


def _as_amount(rate: Unit, step: str) -> Unit:
    if "month" in step:
        raise InputError("Months differ in length, so --convert cannot turn their rates into amounts.")
    return Unit("mm", rate.factor * step_seconds(step) / DAY)


def converted(data: Observations, units: str) -> Observations:
    """After the checks, which know codes for gaps by the file's own numbers."""
    source, target = unit_of(data.units), unit_of(units)
    if target is None:
        raise InputError(f"--convert takes units such as mm, in, °C or m/s, not {units!r}.")
    if source is None:
        stated = f"are in {data.units!r}, which stcore does not know" if data.units else "state no units"
        raise InputError(f"The values {stated}. To convert them, name theirs too, as in --units '0.1 mm'.")
    if {source.base, target.base} == {"mm", "mm/day"}:
        source, target = (
            each if each.base == "mm" else _as_amount(each, data.step) for each in (source, target)
        )
    if source.base != target.base:
        raise InputError(f"The values are in {data.units}, which cannot be converted to {units}.")
    note = f"Converted the values from {data.units} to {units}."
    return replace(
        data,
        values=source.converted(data.values, target),
        units=units,
        notes=data.notes + (note,) * (source != target),
        findings=tuple(
            with_evidence_in(each, lambda y: source.converted(y, target)) for each in data.findings
        ),
    )
