"""Correlations, the models, their margins and their dependence classes."""
