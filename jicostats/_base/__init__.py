"""What every layer may use: argument checks, messages, warnings and parallel runs."""
