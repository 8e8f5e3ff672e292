"""Print pip constraints that pin each dependency in pyproject.toml, extras included, to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = [
    each for name, listed in project["optional-dependencies"].items() if name != "dev" for each in listed
]
for requirement in project["dependencies"] + extras:
    if not (bound := re.match(r"([\w.-]+)[^;]*>=([\d.]+)", requirement)):
        raise SystemExit(f"pyproject.toml: {requirement} has no lower bound")
    print(f"{bound[1]}=={bound[2]}")
