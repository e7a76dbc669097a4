"""What a fit says about the data, and how sure it is."""
