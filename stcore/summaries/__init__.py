"""Statistics of threshold exceedances: one definition for observed and simulated data."""
