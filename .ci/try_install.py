"""Installs nearhash in a clean environment elsewhere, and runs the manual's first example.

The argument is what `pip install` takes, or a folder that holds one wheel or sdist. With
`--readme`, it then installs the extra `pandas`, and runs the README's examples that need no model.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TRIAL = """
import doctest, pathlib, sys, nearhash
package = pathlib.Path(nearhash.__file__).resolve().parent
assert pathlib.Path(sys.prefix).resolve() in package.parents, package
assert (package / "py.typed").exists() and (package / "_core.pyi").exists()
text = pathlib.Path(sys.argv[1]).read_text("utf-8").replace("\\n```", "\\n\\n```")
result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, "manual", "", 0))
assert result.attempted > 0 and result.failed == 0, result
"""


def main(source: str, *flags: str) -> None:
    if Path(source).is_dir():
        (file,) = Path(source).resolve().iterdir()
        source = str(file)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as scratch:
        venv.create(folder := Path(scratch, "environment"), with_pip=True)
        programs = folder / ("Scripts" if os.name == "nt" else "bin")
        install = ("python", "-m", "pip", "install", "--quiet", "--no-compile")
        steps = [
            (*install, source),
            ("python", "-c", TRIAL, str(ROOT / "docs" / "index.md")),
            ("nearhash", "check", "places.nh"),
        ]
        if "--readme" in flags:
            steps.append((*install, "nearhash[pandas]"))
            steps.append(("python", "-c", TRIAL, str(ROOT / "README.md")))
        for program, *arguments in steps:
            command = [str(programs / program), *arguments]
            subprocess.run(command, cwd=scratch, env=environment, check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
