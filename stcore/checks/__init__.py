"""Whether the data, the margins and a fitted model agree."""
