"""Samplers, seeds, the fan-out over cores, and campaigns on disk."""
