"""The Kubernetes and systemd examples, as far as they can be checked without being started."""

import copy
import re
import shlex
import sys

import kubernetes_validate
import pytest
import yaml

from benchmarks.serving import COMMAND
from service.cli.arguments import parse
from service.settings import PREFIX, Settings, load_settings
from tests.samples import ROOT
from tests.system.server import until
from tests.system.tools import EXAMPLES, need, run

DOCKERFILE = (ROOT / "Dockerfile").read_text()
GUIDE = (ROOT / "docs" / "kubernetes-and-systemd.md").read_text(encoding="utf-8")
UNIT = (EXAMPLES / "systemd" / "deeprest.service").read_text()
RESOURCES = {
    (each["kind"], each["metadata"]["name"]): each
    for each in yaml.safe_load_all((EXAMPLES / "kubernetes" / "deeprest.yaml").read_text())
}
API, WORKER = (RESOURCES["Deployment", f"deeprest-{name}"] for name in ("api", "worker"))
SETTINGS = {PREFIX + name.upper() for name in Settings.model_fields}
each_deployment = pytest.mark.parametrize("deployment", [API, WORKER], ids=["api", "worker"])


def pod(deployment):
    return deployment["spec"]["template"]["spec"]


def container(deployment):
    (only,) = pod(deployment)["containers"]
    return only


def ours(names):
    return {name for name in names if name.startswith(PREFIX)}


@pytest.mark.parametrize("version", ["1.25", "1.37"])
@pytest.mark.parametrize("name", RESOURCES, ids="/".join)
def test_a_resource_fits_its_schema(name, version):
    assert kubernetes_validate.validate(RESOURCES[name], version, strict=True) == version


def test_the_schemas_refuse_a_misspelt_field():
    spoiled = copy.deepcopy(API)
    container(spoiled)["securityContext"]["readonlyRootFilesystem"] = True
    with pytest.raises(kubernetes_validate.ValidationError, match="readonlyRootFilesystem"):
        kubernetes_validate.validate(spoiled, "1.37", strict=True)


def test_each_selector_finds_its_own_pods():
    def found(selector):
        return [
            each
            for each in (API, WORKER)
            if selector.items() <= each["spec"]["template"]["metadata"]["labels"].items()
        ]

    budget = RESOURCES["PodDisruptionBudget", "deeprest-api"]
    for resource, wanted in [(API, API), (WORKER, WORKER), (budget, API)]:
        assert found(resource["spec"]["selector"]["matchLabels"]) == [wanted]
    assert found(RESOURCES["Service", "deeprest"]["spec"]["selector"]) == [API]


@each_deployment
def test_a_pods_variables_are_valid_settings(deployment, monkeypatch):
    (source,) = container(deployment)["envFrom"]
    plain = RESOURCES["ConfigMap", source["configMapRef"]["name"]]["data"]
    variables = plain | {each["name"]: "secret" for each in container(deployment)["env"]}
    assert ours(variables) <= SETTINGS
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    settings = load_settings()
    assert settings.database_url.get_secret_value().startswith("postgresql://")
    assert settings.storage_url.startswith("s3://")
    assert settings.keys or deployment is WORKER


def test_the_guide_creates_the_secret_that_the_pods_refer_to():
    name = re.search(r"create secret generic (\S+)", GUIDE)[1]
    created = {(name, key) for key in re.findall(r"--from-literal=(\w+)=", GUIDE)}
    variables = container(API)["env"] + container(WORKER)["env"]
    references = [each["valueFrom"]["secretKeyRef"] for each in variables]
    assert {(each["name"], each["key"]) for each in references} == created
    assert "Secret" not in {kind for kind, _ in RESOURCES}


def test_the_api_listens_where_the_service_sends_and_leaves_jobs_to_the_workers():
    api, worker = (parse(container(each)["args"]) for each in (API, WORKER))
    assert (api.command, api.host, api.workers) == ("serve", "0.0.0.0", 0)
    assert (worker.command, worker.workers) == ("worker", 1)
    (port,) = RESOURCES["Service", "deeprest"]["spec"]["ports"]
    assert container(API)["ports"] == [{"name": port["targetPort"], "containerPort": api.port}]
    assert container(API)["image"] == container(WORKER)["image"]


@each_deployment
def test_a_pod_runs_as_the_images_user_and_can_write_its_folders(deployment):
    user = int(re.search(r"^USER (\d+)", DOCKERFILE, re.M)[1])
    assert pod(deployment)["securityContext"]["runAsUser"] == user
    assert container(deployment)["securityContext"]["readOnlyRootFilesystem"]
    empty = {each["name"] for each in pod(deployment)["volumes"] if "emptyDir" in each}
    mounts = container(deployment)["volumeMounts"]
    data = re.search(r"DEEPREST_DATA_DIR=(\S+)", DOCKERFILE)[1]
    assert {each["mountPath"] for each in mounts if each["name"] in empty} == {data, "/tmp"}


@pytest.mark.parametrize("probe", ["startupProbe", "readinessProbe", "livenessProbe"])
def test_the_apis_probes_need_no_key(keyed, probe):
    request = container(API)[probe]["httpGet"]
    assert request["port"] == container(API)["ports"][0]["name"]
    assert keyed.http.get(request["path"], headers={"Authorization": ""}).status_code == 200


def test_the_workers_probe_passes_only_beside_a_ready_worker(keyed, tmp_path):
    program, *arguments = container(WORKER)["readinessProbe"]["exec"]["command"]
    script = ROOT / re.search(rf"^COPY (\S+) /opt/deeprest/bin/{program}$", DOCKERFILE, re.M)[1]

    def probe(data):
        return run(sys.executable, script, *arguments, cwd=tmp_path, DEEPREST_DATA_DIR=str(data))

    until(lambda: probe(keyed.data).returncode == 0)
    alone = probe(tmp_path)
    assert (alone.returncode, alone.stderr) == (1, "No worker is ready.\n")


def directive(name):
    return re.findall(rf"^{name}=(.*)", UNIT, re.M)


@pytest.fixture
def verify(tmp_path):
    need("systemd-analyze")

    def check(unit):
        # The program must exist, so the unit is pointed at this installation's.
        path = tmp_path / "deeprest.service"
        path.write_text(unit.replace("=/opt/deeprest/bin/deeprest ", f'="{COMMAND}" '))
        done = run("systemd-analyze", "verify", path, cwd=tmp_path)
        return done.returncode, done.stdout + done.stderr

    return check


def test_systemd_finds_nothing_wrong_with_the_unit(verify):
    assert verify(UNIT) == (0, "")


def test_systemd_reports_a_misspelt_directive(verify):
    assert "ProtectHomes" in verify(UNIT.replace("ProtectHome=", "ProtectHomes="))[1]


def test_the_units_arguments_parse():
    (command,) = directive("ExecStart")
    arguments = parse(shlex.split(command)[1:])
    assert (arguments.command, arguments.host) == ("serve", "127.0.0.1")


def test_the_unit_keeps_data_and_kernels_where_it_may_write():
    variables = dict(each.split("=") for each in directive("Environment"))
    assert ours(variables) <= SETTINGS
    assert variables["DEEPREST_DATA_DIR"] == f"/var/lib/{directive('StateDirectory')[0]}"
    assert variables["NUMBA_CACHE_DIR"] == f"/var/cache/{directive('CacheDirectory')[0]}"
