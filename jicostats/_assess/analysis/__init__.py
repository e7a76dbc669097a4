"""Every question at once, with the answers written as findings."""
