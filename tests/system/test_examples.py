"""The self-contained clients in examples/, against a server that needs a key."""

import shutil
import sys

import numpy as np
import pytest
import safetensors.numpy

from tests.samples import opened
from tests.system.server import ANNA, DAMAGED, SMALL
from tests.system.tools import EXAMPLES, need, run, succeed

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def job(keyed):
    return keyed.finish(keyed.submit(SMALL))


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """A copy, so that building leaves nothing in the checkout."""
    built = shutil.ignore_patterns("node_modules", "dist", "api.d.ts")
    return shutil.copytree(EXAMPLES, tmp_path_factory.mktemp("copy") / "examples", ignore=built)


@pytest.fixture(scope="module", params=["curl", "python", "typescript", "java"])
def command(request, examples, keyed):
    folder = examples / request.param
    match request.param:
        case "curl":
            need("curl", "jq")
            return [folder / "denoise.sh"]
        case "python":
            return [sys.executable, folder / "denoise.py"]
        case "typescript":
            need("node", "npm")
            succeed("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", cwd=folder)
            succeed("npm", "run", "build", cwd=folder, DEEPREST_URL=keyed.url)
            return ["node", folder / "dist" / "denoise.js"]
        case _:
            # A runtime without the compiler cannot run a source file.
            need("java", "javac")
            return ["java", folder / "Denoise.java"]


@pytest.fixture
def denoise(command, keyed, tmp_path):
    """Run a client. Gives its exit status, its errors, and the file it wrote, if any."""

    def run_client(image, key=ANNA):
        source, target = tmp_path / "noisy, 1; a.png", tmp_path / "clean image.png"
        source.write_bytes(image)
        done = run(*command, source, target, cwd=tmp_path, DEEPREST_URL=keyed.url, DEEPREST_KEY=key)
        return done.returncode, done.stderr, target.read_bytes() if target.exists() else None

    return run_client


def failure(problem):
    return 1, f"{problem['code']}: {problem['detail']}\n", None


def test_a_client_saves_the_pixels_that_the_service_gives(denoise, keyed, job):
    status, errors, image = denoise(SMALL)
    assert (status, errors) == (0, "")
    np.testing.assert_array_equal(opened(image), opened(keyed.artifact(job)))
    assert not np.array_equal(opened(image), opened(SMALL))


def test_a_client_reports_a_refusal(denoise, keyed):
    refusal = keyed.post("/v1/jobs/denoise", {"image": b"only some text"}).json()
    assert refusal["code"] == "unsupported_image"
    assert denoise(b"only some text") == failure(refusal)


def test_a_client_reports_a_missing_key(denoise, keyed):
    refusal = keyed.http.get("/v1/jobs", headers={"Authorization": ""}).json()
    assert refusal["code"] == "unauthorized"
    assert denoise(SMALL, key="") == failure(refusal)


def test_a_client_reports_a_failed_job(denoise, keyed):
    failed = keyed.job(keyed.submit(DAMAGED), wait=150)
    assert failed["status"] == "failed"
    assert denoise(DAMAGED) == failure(failed["error"])


@pytest.fixture
def check_model(examples, tmp_path):
    need("java", "javac")

    def check(model):
        (tmp_path / "model").write_bytes(model)
        return run("java", examples / "java" / "CheckModel.java", "model", cwd=tmp_path)

    return check


def test_the_model_reader_finds_every_learned_layer_unitary(check_model, keyed, job):
    model = keyed.artifact(job, "model")
    done = check_model(model)
    assert done.returncode == 0, done.stderr
    checked = {line.partition(" is unitary")[0] for line in done.stdout.splitlines()}
    assert checked == safetensors.numpy.load(model).keys() - {"checksum"}


@pytest.mark.parametrize(
    "spoil",
    [lambda rows: rows[0] * 1.01, lambda rows: rows[1], lambda rows: rows[0] * np.nan],
    ids=["too long", "repeated", "not a number"],
)
def test_the_model_reader_rejects_a_layer_with_a_bad_filter(check_model, keyed, job, spoil):
    model, name = keyed.artifact(job, "model"), "pass.0.channel.0.layer.0"
    layer = safetensors.numpy.load(model)[name]
    done = check_model(model.replace(layer.tobytes(), spoil(layer).tobytes() + layer[1:].tobytes()))
    assert done.returncode == 1
    assert done.stderr.startswith(f"{name} is not unitary")


def test_the_model_reader_rejects_another_kind_of_file(check_model):
    done = check_model(SMALL)
    assert (done.returncode, done.stderr) == (1, "This is not a model file.\n")
