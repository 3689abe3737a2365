"""The deployment files, against their published schemas and against the server's own options."""

import json
import re
from importlib.resources import files

import jsonschema
import kubernetes_validate
import pytest
import typer
import yaml

from oemde_cli.app import app
from oemde_server.health import LIVENESS
from tests.support import ROOT

KUBERNETES = "1.30"
MANIFESTS = (ROOT / "deploy/kubernetes.yaml").read_text()
COMPOSE = (ROOT / "deploy/compose.yaml").read_text()


def test_the_compose_file_fits_the_schema_and_a_misspelt_one_does_not():
    schema = json.loads((files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json").read_text())
    jsonschema.validate(yaml.safe_load(COMPOSE), schema)
    with pytest.raises(jsonschema.ValidationError, match="depend_on"):
        jsonschema.validate(yaml.safe_load(COMPOSE.replace("depends_on", "depend_on")), schema)


def test_the_manifests_fit_the_schemas_and_a_misspelt_one_does_not():
    for manifest in yaml.safe_load_all(MANIFESTS):
        assert kubernetes_validate.validate(manifest, KUBERNETES, strict=True) == KUBERNETES
    misspelt = next(yaml.safe_load_all(MANIFESTS.replace("grpc: {", "gRPC: {")))
    with pytest.raises(kubernetes_validate.ValidationError, match="gRPC"):
        kubernetes_validate.validate(misspelt, KUBERNETES, strict=True)


def test_the_probes_use_the_health_listener_and_only_readiness_needs_the_database():
    (container,) = next(yaml.safe_load_all(MANIFESTS))["spec"]["template"]["spec"]["containers"]
    listen = next(each["value"] for each in container["env"] if each["name"] == "OEMDE_HEALTH_LISTEN")
    port = int(listen.rpartition(":")[2])
    assert container["readinessProbe"]["grpc"] == {"port": port}
    for probe in ("startupProbe", "livenessProbe"):
        assert container[probe]["grpc"] == {"port": port, "service": LIVENESS}


def test_every_variable_is_one_that_the_server_reads():
    known = {parameter.envvar for parameter in typer.main.get_command(app).commands["serve"].params}
    for text in (MANIFESTS, COMPOSE, (ROOT / "Dockerfile").read_text()):
        used = set(re.findall(r"OEMDE_\w+", text))
        assert "OEMDE_DB" in used
        assert used <= known | {"OEMDE_TOKEN", "OEMDE_READ_TOKEN"}


def test_the_published_ports_lead_to_the_api():
    deployment, service, _ = yaml.safe_load_all(MANIFESTS)
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    listen = next(each["value"] for each in container["env"] if each["name"] == "OEMDE_API")
    ports = {each["name"]: each["containerPort"] for each in container["ports"]}
    assert listen in [f"0.0.0.0:{ports[each['targetPort']]}" for each in service["spec"]["ports"]]
    for name in ("first", "second"):
        replica = yaml.safe_load(COMPOSE)["services"][name]
        assert replica["environment"]["OEMDE_API"] in [
            f"0.0.0.0:{p.rpartition(':')[2]}" for p in replica["ports"]
        ]
