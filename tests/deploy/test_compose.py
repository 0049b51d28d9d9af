"""What can be known of the Compose set-up without a container engine."""

import sys

import yaml

from tests.support.deployment import DEPLOY, run_tool

FILE = DEPLOY / "compose/compose.yml"
SERVICES = yaml.safe_load(FILE.read_text())["services"]


def mounts(service):
    """Files and folders of the repository, by their place in the container."""
    volumes = (volume.split(":") for volume in SERVICES[service]["volumes"] if volume.startswith("."))
    return {target: FILE.parent / source for source, target, _ in volumes}


def test_the_file_fits_the_compose_schema():
    arguments = "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", FILE
    status, output = run_tool(sys.executable, *arguments)
    assert status == 0, output


def test_nothing_is_published_beyond_loopback_or_starts_in_control_or_has_a_default_password():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(ports) == 3
    assert all(port.startswith("127.0.0.1:") for port in ports)
    assert not any("--mode" in word for word in SERVICES["controller"]["command"])
    assert SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"].startswith("${GRAFANA_PASSWORD:?")
    assert "\nUSER 10001" in (DEPLOY / "Dockerfile").read_text()


def test_every_file_is_mounted_where_it_is_looked_for():
    assert all(path.exists() for service in SERVICES for path in mounts(service).values())
    config = yaml.safe_load(mounts("prometheus")["/etc/prometheus/prometheus.yml"].read_text())
    named = [*config["rule_files"], *config["scrape_configs"][0]["file_sd_configs"][0]["files"]]
    assert {f"/etc/prometheus/{name}" for name in named} <= mounts("prometheus").keys()
    providers = mounts("grafana")["/etc/grafana/provisioning"] / "dashboards/zonempc.yml"
    [provider] = yaml.safe_load(providers.read_text())["providers"]
    assert list(mounts("grafana")[provider["options"]["path"]].glob("*.json"))
