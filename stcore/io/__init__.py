"""From users' files to observations, and from simulations to files."""
