"""The paper's published values, its studies, and a demo like its data."""
