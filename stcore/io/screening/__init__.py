"""Checking each station against its neighbours, and against itself."""
