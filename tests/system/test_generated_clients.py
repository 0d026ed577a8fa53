"""openapi-generator's Java and Go clients, made from a running server's document and used on it."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.samples import opened
from tests.system.server import ANNA, DAMAGED, SMALL
from tests.system.tools import EXAMPLES, need, run, succeed

pytestmark = pytest.mark.slow

# What both programs send to the route that waits.
OPTIONS = {"preset": "paper", "strength": 1.5, "layers": 3, "keep": [36, 25], "iterations": 5}
# A short run of Java ends sooner without the optimising compiler.
QUICK = "-XX:TieredStopAtLevel=1"
JARS = [
    Path("/usr/share/java", f"{name}.jar")
    for name in ("okhttp", "okio", "gson", "jsr305", "geronimo-annotation-1.3-spec")
]
# The Java client is built on Debian's libraries, so two of its support files are edited.
# Debian has no gson-fire, which only polymorphic schemas use, and no logging interceptor, which
# only setDebugging uses. Its OkHttp 3 takes a body's media type first.
FOR_DEBIAN = [
    ("JSON.java", r"import io\.gsonfire\..*", ""),
    ("JSON.java", r"GsonFireBuilder fireBuilder = new GsonFireBuilder\(\)\s*;", ""),
    ("JSON.java", r"fireBuilder\.createGsonBuilder\(\)", "new GsonBuilder()"),
    ("ApiClient.java", r".*[lL]oggingInterceptor.*", ""),
    ("ApiClient.java", r"(RequestBody\.create)\(([^,]+), ([^()]+(?:\(.*?\))?)\)", r"\1(\3, \2)"),
]


def generator(*arguments, server, cwd):
    need("java", "openapi-generator-cli")
    document = f"{server.url}/openapi.json"
    return succeed("openapi-generator-cli", *arguments, "-i", document, cwd=cwd, JAVA_OPTS=QUICK)


def generate(server, folder, *options):
    # Its own tests and pages would only take time.
    sources = "--global-property=apiTests=false,modelTests=false,apiDocs=false,modelDocs=false"
    arguments = ["generate", "-g", folder.name, "-o", "client", sources, *options]
    log = generator(*arguments, server=server, cwd=folder)
    assert "] ERROR" not in log, log


def build_go(server, folder):
    need("go")
    generate(server, folder, "--additional-properties=withGoMod=false")
    succeed("go", "build", "-buildvcs=false", cwd=folder, GOPROXY="off", CGO_ENABLED="0")
    return [folder / "denoise"]


def build_java(server, folder):
    need("javac", *JARS)
    generate(server, folder)
    package = folder / "client/src/main/java/org/openapitools/client"
    for name, pattern, replacement in FOR_DEBIAN:
        text, count = re.subn(pattern, replacement, (package / name).read_text(encoding="utf-8"))
        assert count, f"{name} no longer has {pattern}"
        (package / name).write_text(text, encoding="utf-8")
    path = os.pathsep.join(map(str, [folder / "classes", *JARS]))
    sources = ["Denoise.java", *package.rglob("*.java")]
    options = [f"-J{QUICK}", "-encoding", "UTF-8", "-cp", path, "-d", "classes"]
    succeed("javac", *options, *sources, cwd=folder)
    return ["java", "-cp", path, "Denoise"]


@pytest.fixture(scope="module", params=["go", "java"])
def command(request, keyed, tmp_path_factory):
    """The program is built in a copy, so that nothing is left in the checkout."""
    folder = shutil.copytree(
        EXAMPLES / "generated" / request.param,
        tmp_path_factory.mktemp("copy") / request.param,
        ignore=shutil.ignore_patterns("client", "denoise"),
    )
    return {"go": build_go, "java": build_java}[request.param](keyed, folder)


@pytest.fixture
def denoise(command, keyed, tmp_path):
    """Run a program. Gives its exit status, its output, its errors, and the files it wrote."""

    def run_program(image, key=ANNA):
        source, *targets = (tmp_path / name for name in ("noisy 1.png", "job.png", "waited.png"))
        source.write_bytes(image)
        variables = {"DEEPREST_URL": keyed.url, "DEEPREST_KEY": key}
        done = run(*command, source, *targets, cwd=tmp_path, **variables)
        written = [each.read_bytes() for each in targets if each.exists()]
        return done.returncode, done.stdout, done.stderr, written

    return run_program


def failure(problem):
    return 1, "", f"{problem['code']}: {problem['detail']}\n", []


def test_openapi_generator_validates_the_document(keyed, tmp_path):
    assert "No validation issues detected" in generator("validate", server=keyed, cwd=tmp_path)


def test_a_client_gets_the_services_pixels_from_a_job_and_by_waiting(denoise, keyed):
    status, output, errors, written = denoise(SMALL)
    assert (status, errors) == (0, "")
    assert output == "example: noisy 1.png, preset balanced\n"
    from_job, waited = map(opened, written)
    for image, options in [(from_job, {}), (waited, OPTIONS)]:
        job = keyed.finish(keyed.submit(SMALL, **options))
        np.testing.assert_array_equal(image, opened(keyed.artifact(job)))
        assert not np.array_equal(image, opened(SMALL))
    assert not np.array_equal(from_job, waited)


def test_a_client_reads_a_refusal(denoise, keyed):
    refusal = keyed.http.get("/v1/jobs", headers={"Authorization": ""}).json()
    assert refusal["code"] == "unauthorized"
    assert denoise(SMALL, key="") == failure(refusal)


def test_a_client_reads_a_failed_job(denoise, keyed):
    failed = keyed.job(keyed.submit(DAMAGED), wait=150)
    assert failed["status"] == "failed"
    assert denoise(DAMAGED) == failure(failed["error"])
