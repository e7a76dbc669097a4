"""Test Q² by shuffling the response, and tuning afresh each time."""
