"""The launch file's arguments, and what they ask for. Needs no ROS, so that it is tested without `launch`."""

from collections.abc import Mapping
from pathlib import Path

from secure_tracking.errors import InputError
from secure_tracking.nodes import topics
from secure_tracking.nodes.installation import config_file
from secure_tracking.nodes.plan import NodePlan, Plan, Request, parse_settings

# Each name's default and description.
ARGUMENTS = {
    "site": ("xor.yaml", "The site file, or one of the examples xor.yaml and paillier.yaml."),
    "keys": ("", "The key folder. Empty: throwaway keys."),
    "cipher": ("", "xor or paillier. Empty: the site's."),
    "filter": ("", "A filter, such as gaussian-pf or tobit. Empty: the site's."),
    "simulate": ("", "true simulates the radios, and false listens to real ones. Empty: as the site says."),
    "log": ("", "A range log to play in place of the radios."),
    "settings": ("", "Further overrides, with spaces between them: 'link.bits=12 output.rate=50'."),
    "namespace": ("", "The namespace of all nodes and topics."),
    "use_sim_time": ("false", "Take the time from /clock."),
    "rviz": ("true", "Start RViz, if it is installed."),
}
_SETTINGS = {"cipher": "link.cipher", "filter": "filter.name", "simulate": "simulation.enabled"}
_EXAMPLES = ("xor.yaml", "paillier.yaml")


def request_of(values: Mapping[str, str]) -> Request:
    site = Path(values["site"]).expanduser()
    named = {setting: values[name] for name, setting in _SETTINGS.items() if values[name]}
    return Request(
        config_file(values["site"]) if values["site"] in _EXAMPLES and not site.exists() else site,
        Path(values["keys"]).expanduser() if values["keys"] else None,
        parse_settings(values["settings"].split()) | named,
        [Path(values["log"]).expanduser()] if values["log"] else [],
        namespace=values["namespace"],
        use_sim_time=_switch(values, "use_sim_time"),
    )


def wants_rviz(values: Mapping[str, str]) -> bool:
    return _switch(values, "rviz")


def rviz_arguments(plan: Plan, request: Request) -> list[str]:
    """Point the RViz config, which is written for a target named `target` in `map`, at this site's first target."""
    prefix = next(iter(topics.safe_names(plan.site.targets).values()))
    arguments = ["-d", str(config_file("tracking.rviz")), "-f", plan.site.output.frame]
    arguments += NodePlan("rviz2", plan.namespace, {"use_sim_time": request.use_sim_time}).arguments
    for topic in (*topics.TARGET_OUTPUTS, "initialpose"):
        arguments += ["-r", f"target/{topic}:={prefix}/{topic}"]
    return arguments


def _switch(values: Mapping[str, str], name: str) -> bool:
    if values[name].lower() not in ("true", "1", "false", "0"):
        raise InputError(f"The launch argument {name} is {values[name]!r}, but must be true or false.")
    return values[name].lower() in ("true", "1")
