"""Joint and Individual Component Regression."""
