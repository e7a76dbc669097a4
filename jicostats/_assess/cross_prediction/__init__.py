"""Learn a pattern in some groups, and try it in another."""
