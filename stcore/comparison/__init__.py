"""`compare`, its result, and the one rule for a verdict."""
