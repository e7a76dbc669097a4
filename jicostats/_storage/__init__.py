"""Saved files: versioned plain state, and no pickle."""
