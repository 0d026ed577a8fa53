"""Finding and running the other programs that tests need."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.samples import ROOT

EXAMPLES = ROOT / "examples"
# Tools from PyPI are beside the interpreter, whether or not its environment is active.
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def _installed(tool):
    return tool.exists() if isinstance(tool, Path) else shutil.which(tool, path=PATH)


def need(*tools):
    """Each is a program's name, or a file's path."""
    if missing := [tool for tool in tools if not _installed(tool)]:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"absent: {', '.join(map(str, missing))}")


def run(*command, cwd, **variables):
    environment = {**os.environ, "PATH": PATH, **variables}
    # Java announces these on standard error, where one line is expected.
    for name in ("JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"):
        environment.pop(name, None)
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=300
    )


def succeed(*command, cwd, **variables):
    done = run(*command, cwd=cwd, **variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
