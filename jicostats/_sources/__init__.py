"""What a fit reads: rows or moments, and how they are cut into folds."""
