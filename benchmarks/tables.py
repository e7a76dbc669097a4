"""Print the outcome of a benchmark as the manual shows it."""

import sys


def markdown(rows):
    """Make a table of dicts with the same keys."""
    rows = list(rows)
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def main(*studies):
    """Run the studies named on the command line, or all. Each yields rows."""
    known = {study.__name__: study for study in studies}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown study {unknown.pop()!r}. Choose among {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        print(markdown(known[name]()), end="\n\n", flush=True)
