"""The package as users install it, run from outside the checkout."""

import shutil
import subprocess
import sys
import venv

import pytest

import deeprest
from tests import samples
from tests.system.server import SMALL, problem

pytestmark = pytest.mark.installation


PINS = "-c", samples.ROOT / "requirements.lock"


def run(module, *arguments):
    subprocess.run([sys.executable, "-m", module, *arguments], check=True)


def from_wheel(folder):
    run("build", "--installer=uv", "-o", folder.parent, samples.ROOT)
    (wheel,) = folder.parent.glob("*.whl")
    # Most of what is installed is never imported here, so it need not be compiled.
    run("pip", "--python", folder, "install", "-q", "--no-compile", *PINS, wheel)


def from_git(folder):
    """The wheel's test shows that pip can install it, and that the kernels compile."""
    run("uv", "pip", "install", "-q", "--python", folder, *PINS, f"git+{samples.ROOT.as_uri()}")
    (packages,) = folder.glob("lib/*/site-packages")
    # A kernel is compiled again if the commit's source differs from the checkout's.
    for kernel in samples.ROOT.glob("deeprest/**/__pycache__/*.nb[ci]"):
        copy = packages / kernel.relative_to(samples.ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(kernel, copy)


@pytest.mark.parametrize("install", [from_wheel, from_git])
def test_an_installed_package_denoises(install, start, tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    install(tmp_path / "venv")

    server = start("--workers=1", command=tmp_path / "venv/bin/deeprest")
    files = {"image": SMALL, "reference": samples.saved(samples.grey(64, 64))}
    result = server.run("denoise", files)["result"]
    assert result["psnr"] > result["input_psnr"] + 3
    fits = deeprest.write_image(samples.grey(), "fits")
    refusal = problem(server.post("/v1/denoise", {"image": fits}), 415, "unsupported_image")
    assert 'pip install "deeprest[astronomy]"' in refusal
