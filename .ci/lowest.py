"""Print the lowest version of each dependency that pyproject.toml allows and this Python has."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

_NOT_TRIED = ("dev", "notebook")


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))


def _lowest_wheel(name: str, floor: str) -> str:
    command = [sys.executable, "-m", "pip", "index", "versions", "--only-binary=:all:", name]
    listing = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    versions = re.findall(r"Available versions: (.*)", listing)[0].split(", ")
    return min((own for own in versions if _numbers(own) >= _numbers(floor)), key=_numbers)


project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [own for name, own in project["optional-dependencies"].items() if name not in _NOT_TRIED]
for requirement in sorted({*project["dependencies"], *(own for extra in extras for own in extra)}):
    name, _, floor = requirement.partition(">=")
    if floor:
        print(f"{name}=={_lowest_wheel(name, floor)}")
