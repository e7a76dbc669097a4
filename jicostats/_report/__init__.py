"""Tables and plots. They read results and change nothing."""
