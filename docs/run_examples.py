"""Run the Python blocks of the README and the manual: python docs/run_examples.py

A page's blocks share one namespace and an empty working directory, and warnings are
errors. A text block marked ``<!-- output -->`` must be what the block before it
printed.
"""

import contextlib
import difflib
import io
import os
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^(```python|<!-- output -->\n+```text)\n(.*?)^```$", re.M | re.S)


def run(page):
    text, namespace, printed = page.read_text("utf-8"), {"__name__": "__main__"}, ""
    for block in BLOCK.finditer(text):
        if block[1] == "```python":
            # Blank lines keep the line numbers of a traceback true.
            padding = "\n" * text.count("\n", 0, block.start(2))
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(compile(padding + block[2], str(page), "exec"), namespace)
            printed = out.getvalue()
        elif block[2].split() != printed.split():
            lines = block[2].splitlines(), printed.splitlines()
            sys.exit("\n".join(difflib.unified_diff(*lines, str(page), "printed")))


if __name__ == "__main__":
    if len(sys.argv) == 2:
        warnings.simplefilter("error")
        run(Path(sys.argv[1]).resolve())
    else:
        failed, env = False, os.environ | {"MPLBACKEND": "Agg"}
        for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
            with tempfile.TemporaryDirectory() as folder:
                command = [sys.executable, __file__, page]
                code = subprocess.call(command, cwd=folder, env=env)
            print(page.name, "FAILED" if code else "ok", flush=True)
            failed |= bool(code)
        sys.exit(failed)
