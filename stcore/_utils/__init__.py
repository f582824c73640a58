"""Errors, argument checks, atomic files, progress, seeds and the fan-out over cores."""
