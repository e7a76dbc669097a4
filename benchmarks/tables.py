"""Print the outcome of a benchmark as the manual shows it."""

import sys


def lines(rows):
    """Yield the lines of a table of dicts with the same keys, as the rows come."""
    for i, row in enumerate(rows):
        header = [] if i else [row, ["---"] * len(row)]
        for cells in (*header, row.values()):
            yield f"| {' | '.join(map(str, cells))} |"


def markdown(rows):
    return "\n".join(lines(rows))


def main(*studies):
    """Run the studies named on the command line, or all. Each yields rows."""
    known = {study.__name__: study for study in studies}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"Unknown study {unknown.pop()!r}. Choose among {', '.join(known)}.")
    for name in sys.argv[1:] or known:
        for line in lines(known[name]()):
            print(line, flush=True)
        print()
