"""What the files of ECA&D, KNMI and GHCN-Daily mean."""
