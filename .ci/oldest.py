"""Print the lower bounds of what users install, as pip constraints."""

import re
from pathlib import Path

import tomllib

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [
    requirement
    for name in ("plot", "sklearn", "dask", "test")
    for requirement in extras[name]
]:
    if found := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.+)", requirement):
        print(f"{found[1]}=={found[2]}")
print("pyparsing<3.3")  # later ones warn of how the oldest matplotlib calls them
