"""A fitted model, and all that its methods return."""
