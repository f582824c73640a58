"""The law of the data at one site: thresholds, and a generalised Pareto tail."""
