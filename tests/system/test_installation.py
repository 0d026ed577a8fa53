"""The package as users install it, run from outside the checkout."""

import subprocess
import sys

import pytest

import deeprest
from tests import samples
from tests.system.server import SMALL, problem

pytestmark = pytest.mark.installation


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_denoises(source, start, tmp_path):
    requirement = f"git+{samples.ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-o", tmp_path, samples.ROOT], check=True)
        (requirement,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    # Most of what is installed is never imported here, so it need not be compiled.
    pins = ["--no-compile", "-c", samples.ROOT / "requirements.lock"]
    subprocess.run([tmp_path / "venv/bin/pip", "install", "-q", *pins, requirement], check=True)

    server = start("--workers=1", command=tmp_path / "venv/bin/deeprest")
    files = {"image": SMALL, "reference": samples.saved(samples.grey(64, 64))}
    result = server.run("denoise", files)["result"]
    assert result["psnr"] > result["input_psnr"] + 3
    fits = deeprest.write_image(samples.grey(), "fits")
    refusal = problem(server.post("/v1/denoise", {"image": fits}), 415, "unsupported_image")
    assert 'pip install "deeprest[astronomy]"' in refusal
