"""`python tests/lowest.py FILE` writes pip's constraints for the lowest supported dependencies."""

import re
import sys
import tomllib
from itertools import chain
from pathlib import Path

REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<version>[\d.]+)(,.*)?")
# Later versions need a newer SciPy and NumPy than ours, and do not tell pip so.
TEST_TOOLS = ["pandas<3\n", "pyarrow<26\n"]


def pins():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
        if (found := REQUIREMENT.fullmatch(requirement)) is None:
            raise SystemExit(f"pyproject.toml gives no lower bound in {requirement!r}")
        yield f"{found['name']}=={found['version']}\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("".join([*pins(), *TEST_TOOLS]))
