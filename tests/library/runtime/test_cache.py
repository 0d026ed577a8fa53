"""The kernels' cache, with a package of one small kernel in processes of its own."""

import os
import subprocess
import sys

import pytest

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2",
    "inner.py": """
from deeprest._runtime.simd.compiler import subroutine
from toy.constants import FACTOR
@subroutine
def scaled(x): return FACTOR * x
""",
    "outer.py": """
from deeprest._runtime.simd.compiler import kernel
from toy.inner import scaled
@kernel
def run(x): return scaled(x) + 1
""",
}
SCRIPT = "from toy.outer import run; {}; print(run(10), len(run.stats.cache_hits))"


@pytest.fixture
def run(tmp_path):
    """Gives the kernel's result, whether it came from the cache, and any warning."""
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / "toy" / name).write_text(text)

    def run_kernel(before="pass"):
        folders = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], str(tmp_path / "cache"))
        command = [sys.executable, "-B", "-c", SCRIPT.format(before)]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | folders, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return *map(int, done.stdout.split()), "cannot be cached" in done.stderr

    return run_kernel


def test_a_change_in_anything_that_a_kernel_inlines_compiles_it_again(run, tmp_path):
    assert run() == (21, False, False)
    (tmp_path / "toy/unrelated.py").write_text("FACTOR = 9")
    assert run() == (21, True, False)
    (tmp_path / "toy/constants.py").write_text("FACTOR = 3")
    assert run() == (31, False, False)


def flip(data):
    middle = len(data) // 4
    return data[:middle] + bytes(x ^ 85 for x in data[middle : middle + 8]) + data[middle + 8 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", lambda data: data[:40]), ("*.nbc", flip)],
    ids=["index", "code"],
)
@pytest.mark.slow
def test_a_damaged_cache_is_mended(run, tmp_path, pattern, damage):
    run()
    (path,) = (tmp_path / "cache").rglob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, False, False), (21, True, False)]


def test_kernels_run_where_no_folder_can_be_written(run, tmp_path):
    # Files in the folders' places stop root too.
    for name in ("cache", "toy/__pycache__"):
        (tmp_path / name).touch()
    assert run() == (21, False, True)


def test_kernels_run_when_the_cache_has_no_room(run):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    assert run(limit) == (21, False, True)
