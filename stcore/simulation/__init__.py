"""Data sets, streams and summaries, from any model."""
