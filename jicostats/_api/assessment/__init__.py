"""What the model's own tests and comparisons return."""
