"""Priors, networks, minimum distance, the bootstrap and the fit."""
