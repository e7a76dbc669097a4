"""Tests that use no tuned fit, or tune afresh in every resample."""
