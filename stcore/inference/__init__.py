"""From summaries to parameters: neural estimators, minimum distance and the bootstrap."""
