import copy
import subprocess
from pathlib import Path

import dask_kubernetes
import jsonschema
import kubernetes_validate
import pytest
import yaml
from dask.utils import parse_bytes

from tests.support.manifests import ROOT, as_process, rendered, resource

OVERLAYS = ["development", "development-tls", "production"]


def closed(schema):
    """A CRD's schema, with unknown fields refused as the API server's strict mode does."""
    if isinstance(schema, list):
        return [closed(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    if schema.get("format") == "int-or-string" or schema.get("x-kubernetes-int-or-string"):
        return {"type": ["integer", "string"]}
    if schema.get("type") == "object" and "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


def validate(document):
    if not document["apiVersion"].startswith("kubernetes.dask.org"):
        return kubernetes_validate.validate(document, "1.33", strict=True)
    package = Path(dask_kubernetes.__file__).parent
    crd = yaml.load(
        next(package.glob(f"**/crds/{document['kind'].lower()}.yaml")).read_text(), yaml.CSafeLoader
    )
    schema = crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    return jsonschema.Draft7Validator(closed(schema)).validate(document["spec"])


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_manifests_pass_strict_validation(overlay):
    kinds = {document["kind"] for document in rendered(overlay)}
    assert kinds >= {"DaskCluster", "DaskAutoscaler", "DaskJob", "CronJob", "NetworkPolicy"}
    assert "Secret" not in kinds
    for document in rendered(overlay):
        validate(document)


def test_a_misspelt_field_is_rejected():
    job, cron = (copy.deepcopy(resource("production", kind)) for kind in ("DaskJob", "CronJob"))
    job["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"][0]["resource"] = {}
    cron["spec"]["shedule"] = "@daily"
    for document in (job, cron):
        with pytest.raises(jsonschema.ValidationError):
            validate(document)


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_limits_match_dasks_and_every_pod_has_the_overlays_image(overlay):
    (worker,) = resource(overlay, "DaskCluster")["spec"]["worker"]["spec"]["containers"]
    flags = dict(argument.split("=") for argument in worker["args"] if "=" in argument)
    limits = worker["resources"]["limits"]
    assert flags["--nthreads"] == limits["cpu"]
    assert parse_bytes(flags["--memory-limit"]) == parse_bytes(limits["memory"] + "B")
    assert "image: thermotile\n" not in yaml.dump(rendered(overlay))


def test_the_development_overlay_fits_two_cores():
    def cores(pod):
        requests = [container["resources"]["requests"]["cpu"] for container in pod["containers"]]
        return sum(float(text.replace("m", "e-3")) for text in requests)

    def spec(kind, name=None):
        return resource("development", kind, name)["spec"]

    standing, backfill = spec("DaskCluster"), spec("DaskJob")["cluster"]["spec"]
    pods = [
        *(spec("Deployment", name)["template"]["spec"] for name in ("servers", "stac-api")),
        *(cluster["scheduler"]["spec"] for cluster in (standing, backfill)),
        *[standing["worker"]["spec"]] * spec("DaskAutoscaler")["maximum"],
        *[backfill["worker"]["spec"]] * backfill["worker"]["replicas"],
        spec("DaskJob")["job"]["spec"],
        spec("CronJob")["jobTemplate"]["spec"]["template"]["spec"],
    ]
    assert sum(map(cores, pods)) <= 1.5  # Kubernetes' own pods need the rest.


def test_the_nightly_job_ends_before_the_next_one_starts():
    job = resource("production", "CronJob")["spec"]["jobTemplate"]["spec"]
    assert job["activeDeadlineSeconds"] < 24 * 3600


@pytest.mark.parametrize(
    ("statuses", "calls", "expected"),
    [
        ("0 0", "run publish", 0),
        ("1 0 0", "run run publish", 0),
        ("1 1 1 0", "run run run publish", 1),
        ("2 0", "run publish", 2),
        ("0 1", "run publish", 1),
    ],
)
def test_the_job_resumes_a_failed_run_and_always_publishes(statuses, calls, expected):
    (job,) = resource("production", "DaskJob")["spec"]["job"]["spec"]["containers"]
    (*shell, script), _ = as_process("production", job, {}, {})
    stand_in = f"""left='{statuses}'
        thermotile() {{ echo $1; set -- $left; next=$1; shift; left=$*; return $next; }}
    """
    done = subprocess.run([*shell, stand_in + script], capture_output=True, text=True)
    assert (done.stdout.split(), done.returncode) == (calls.split(), expected)


def test_compose_builds_once_and_publishes_only_on_loopback():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert set(services) >= {"scheduler", "worker", "store", "database", "api"}
    ports = [port for service in services.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    assert sum("build" in service for service in services.values()) == 1
