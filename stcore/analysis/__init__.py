"""Diagnostics, cross-validation, model comparison and event probabilities."""
