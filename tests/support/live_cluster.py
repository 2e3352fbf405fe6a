"""The cluster that `make k8s-test` starts, driven by the commands of docs/kubernetes.md."""

import base64
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

from tests.support.manifests import ROOT, documented


def kubectl(*arguments):
    done = subprocess.run(["kubectl", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def get(*arguments):
    return json.loads(kubectl("get", *arguments, "--output=json"))


def wait_until(condition, seconds=600):
    """Return the first true result of `condition`."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, kubectl("get", "pods")
        time.sleep(0.5)
    return result


def copy_project(folder):
    """Lay out what the documented commands use. In version 1.20, CronJob is a beta."""
    shutil.copytree(ROOT / "k8s", folder / "k8s")
    jobs = folder / "k8s/base/jobs.yaml"
    jobs.write_text(jobs.read_text().replace("batch/v1\n", "batch/v1beta1\n"))
    (folder / "deploy").symlink_to(ROOT / "deploy")
    (folder / ".venv").symlink_to(sys.prefix)


def follow(heading):
    """Run the commands under a heading of the page, and return what they print."""
    # A file, unlike a pipe, does not wait for a command that is left in the background.
    with Path("printed.txt").open("w+") as printed:
        script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + documented(heading)
        status = subprocess.run(["bash", "-ec", script], stdout=printed).returncode
        printed.seek(0)
        text = printed.read()
    assert status == 0, text
    return text


def store_settings():
    secret = get("secret/thermotile-storage")["data"]
    return {name: base64.b64decode(value).decode() for name, value in secret.items()} | {
        "AWS_ENDPOINT_URL": "http://store.thermotile:8333",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }


def configure(**settings):
    """Change the settings of the jobs that start from now on."""
    kubectl("patch", "configmap/thermotile", "--patch", json.dumps({"data": settings}))


def pods(component, cluster="thermotile"):
    selector = f"dask.org/cluster-name={cluster},dask.org/component={component}"
    return [pod["metadata"]["name"] for pod in get("pods", "--selector", selector)["items"]]


class Job:
    """A run of the CronJob, started now."""

    def __init__(self, name):
        self.name = f"job/{name}"
        kubectl("create", "job", name, "--from", "cronjob/new-scenes")

    def result(self):
        """Return "Complete", "Failed", or None while it runs."""
        conditions = get(self.name)["status"].get("conditions")
        return conditions[0]["type"] if conditions else None

    def log(self):
        return kubectl("logs", self.name)


def summaries(log):
    """The summary of each run in a job's log."""
    events = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    return [event for event in events if event["event"] == "summary"]
