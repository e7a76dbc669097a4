"""Run the Python blocks of the README and the manual: python docs/run_examples.py

A page's blocks share one namespace and an empty working directory, and warnings are
errors. A text block marked ``<!-- output -->`` must be what the block before it
printed. With ``--update`` it is rewritten instead, and so are the pictures that the
page draws. Pages may be named.
"""

import argparse
import contextlib
import difflib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^(```python|<!-- output -->\n+```text)\n(.*?)^```$", re.M | re.S)


def run(page, update):
    text, namespace, printed = page.read_text("utf-8"), {"__name__": "__main__"}, ""

    def visit(block):
        nonlocal printed
        if block[1] == "```python":
            # Blank lines keep the line numbers of a traceback true.
            padding = "\n" * text.count("\n", 0, block.start(2))
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(compile(padding + block[2], str(page), "exec"), namespace)
            printed = out.getvalue()
        elif block[2].split() != printed.split():
            lines = [line.rstrip() for line in printed.rstrip().splitlines()]
            if update:
                return "\n".join([block[1], *lines, "```"])
            diff = difflib.unified_diff(block[2].splitlines(), lines, str(page), "now")
            sys.exit("\n".join(diff))
        return block[0]

    if (new := BLOCK.sub(visit, text)) != text:
        page.write_text(new, "utf-8")


def run_apart(page, update):
    """Run a page in a process and a folder of its own, and say whether it passed."""
    command = [sys.executable, __file__, page, "--here", *["--update"] * update]
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"MPLBACKEND": "Agg"}
        code = subprocess.call(command, cwd=folder, env=env)
        if update:
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, DOCS / "images")
    print(page.name, "FAILED" if code else "ok", flush=True)
    return not code


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=lambda name: Path(name).resolve())
    parser.add_argument("--update", action="store_true")
    parser.add_argument("--here", action="store_true", help="keep the files written")
    args = parser.parse_args()
    pages = args.pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
    if args.here:
        warnings.simplefilter("error")
        for page in pages:
            run(page, args.update)
    else:
        sys.exit([run_apart(page, args.update) for page in pages].count(False))
