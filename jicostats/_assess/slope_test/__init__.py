"""Test whether all groups have the same slopes."""
