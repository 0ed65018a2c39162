"""Describes the interface of whichever code is imported: under each heading, one line for each promise.

Run as a module, it writes them to a file. The release runs it too, so it uses only what both have.
"""

import ast
import dataclasses
import enum
import inspect
import json
import re
import sys
import tempfile
import textwrap
import typing
from pathlib import Path

import eccodes
import netCDF4
import typer
import urllib3
from prometheus_client.parser import text_string_to_metric_families

import pqpf_core
from daemon.cli import app
from tests.support import eventually
from tests.support.sites import PAST, SimulatedSite, period, train_tiny

REQUIRED = " is required"
_OWN_PACKAGES = "pqpf_core", "trainer", "daemon"
_RUN = f"run={PAST:%Y-%m-%dT%H}&lead=1"
_ROUTES = (
    *("/health", "/metrics", "/", "/viewer.css", "/viewer.js", "/meteogram.js", "/icon.svg", "/report", "/api/runs"),
    *(f"/api/product?{_RUN}", f"/api/outlines?{_RUN}", f"/api/point?{_RUN}&threshold=1&row=30&column=30"),
    *(f"/map.png?{_RUN}&threshold=1", "/api/product?run=never", "/nowhere"),
)
_GRIB_KEYS = (
    *("discipline", "parameterCategory", "parameterNumber", "productDefinitionTemplateNumber", "probabilityType"),
    *("scaledValueOfUpperLimit", "scaleFactorOfUpperLimit", "percentileValue", "typeOfFirstFixedSurface", "centre"),
    *("forecastTime", "lengthOfTimeRange", "typeOfStatisticalProcessing", "generatingProcessIdentifier"),
    *("productionStatusOfProcessedData", "scanningMode", "bitmapPresent", "decimalScaleFactor"),
)


def as_text(description):
    return "".join(
        f"{heading}\n" + "".join(f"    {line}\n" for line in lines) for heading, lines in description.items()
    )


def from_text(text):
    description = {}
    for line in text.splitlines():
        if not line.startswith(" "):
            lines = description[line] = []
        else:
            lines.append(line.strip())
    return description


def describe_python():
    description = {}
    for name in pqpf_core.__all__:
        thing, heading = getattr(pqpf_core, name), f"python {name}"
        description |= _class(heading, thing) if inspect.isclass(thing) else {heading: _parameters(thing)}
    return description


def _class(heading, kind):
    own = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in _OWN_PACKAGES]
    public = {getattr(pqpf_core, name): name for name in pqpf_core.__all__}
    known = public | {base: base.__name__ for base in kind.__mro__ if base.__name__ in ("Exception", "Module", "str")}
    lines = [f"is a kind of {known[base]}" for base in kind.__mro__[1:] if base in known]
    if issubclass(kind, enum.Enum):
        return {heading: lines + [f"member {member.name} = {member.value!r}" for member in kind]}
    if kind is not pqpf_core.Config and any({"__init__", "__new__"} & {*vars(base)} for base in own):
        lines += _parameters(kind)

    methods = {}
    for name in sorted({name for base in own for name in _member_names(base)} - {"model_config"}):
        member = inspect.getattr_static(kind, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        if is_method and (not name.startswith("_") or name == "__call__"):
            methods[f"{heading}.{name}"] = _parameters(getattr(kind, name), skip=inspect.isfunction(member))
        elif not name.startswith("_"):
            lines.append(f"attribute {name}")
    return {heading: lines} | methods


def _member_names(kind):
    """Including those that only an instance has."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind))))
    stored = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    assigned = [node.attr for node in stored if ast.unparse(node.value) == "self"]
    return {*vars(kind), *inspect.get_annotations(kind), *assigned}


def _parameters(function, skip=0):
    lines = []
    for place, parameter in enumerate([*inspect.signature(function).parameters.values()][skip:], 1):
        line = {
            parameter.POSITIONAL_ONLY: f"argument {place}, unnamed",
            parameter.POSITIONAL_OR_KEYWORD: f"argument {place}, {parameter.name}",
            parameter.KEYWORD_ONLY: f"keyword {parameter.name}",
            parameter.VAR_POSITIONAL: f"any arguments from {place} on",
            parameter.VAR_KEYWORD: "any keywords",
        }[parameter.kind]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            line += _default(parameter.default, parameter.default is parameter.empty)
        lines.append(line)
    return lines


def _default(value, is_required):
    return REQUIRED if is_required else f" = {json.dumps(value, default=_plain)}"


def _plain(value):
    """Without its class's name, which is no promise."""
    if dataclasses.is_dataclass(value):
        return {
            f.name: getattr(value, f.name) for f in dataclasses.fields(value) if getattr(value, f.name) != f.default
        }
    return str(value)


def describe_commands(command=None, heading="command pqpf"):
    command, lines = command or typer.main.get_command(app), []
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            shown = (parameter.metavar or parameter.name).strip("[]").upper()
            name = f"argument {arguments.index(parameter) + 1}, {shown}"
        else:
            name, *others = [*parameter.opts, *parameter.secondary_opts]
            lines += [f"{other} is the same as {name}" for other in others]
            lines += [f"{name} may be repeated"] * parameter.multiple
            name += "" if parameter.is_flag else " VALUE" * parameter.nargs
        lines.append(name + _default(parameter.default, parameter.required))
        lines += [f"{name.removesuffix(' VALUE')} may be {choice}" for choice in _choices(parameter)]
    description = {heading: lines}
    for name, subcommand in getattr(command, "commands", {}).items():
        description |= describe_commands(subcommand, f"{heading} {name}")
    return description


def _choices(parameter):
    kind = parameter.type_descriptor.annotation
    return typing.get_args(kind) if typing.get_origin(kind) is typing.Literal else ()


def describe_configuration():
    schema, description = pqpf_core.Config.model_json_schema(), {}

    def forms(node):
        """Everything that a value, or one of its items, may be."""
        yield (node := schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node)
        for inner in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from forms(inner)

    def add(table, path):
        lines = description[f"configuration {'.'.join(path)}".strip()] = []
        for key, node in table["properties"].items():
            tables = [form for form in forms(node) if "properties" in form]
            is_required = key in table.get("required", ())
            # A table's default is that of its keys, and grows with them.
            lines.append(
                f"{key} = a table" if tables and not is_required else key + _default(node.get("default"), is_required)
            )
            lines += [f"{key} may be {choice}" for form in forms(node) for choice in form.get("enum", ())]
            for inner in tables:
                # The parts of a sum are fields themselves.
                if inner is not table:
                    add(inner, [*path, key])

    add(schema, [])
    return description


def describe_service(site, weights_file):
    """Of a running service that has published a run of one hour: its routes, metrics and products."""
    site.configure(
        model={"weights": weights_file, "engine": "eager"},
        precipitation={"run_lengths": [1]},
        service={"lookback": "36500d"},
        training={"schedule": "off"},
        products={"percentiles": [90], "mean": True, "formats": ["grib2", "netcdf"]},
    )
    service = site.start()
    # While all is well, which it no longer is once the only run is an old one.
    eventually(lambda: service.events("listening") and _get(service, "/health").status == 200)
    health = _get(service, "/health")
    site.feeds.write_archive(PAST, PAST, [1])
    site.pqpf("verify", *period(PAST, PAST), "--any-weights", "--sigmas", "none", "--out", site.root / "report")
    eventually(lambda: (site.root / "products/latest.json").exists() and service.events("listening"))

    description = {
        f"route {route}": _answer(health if route == "/health" else _get(service, route)) for route in _ROUTES
    }
    for family in text_string_to_metric_families(_get(service, "/metrics").data.decode()):
        if family.name.startswith("pqpf_"):
            labels = {f"{key}={value}" for s in family.samples for key, value in s.labels.items() if key != "le"}
            description[f"metric {family.name}"] = [family.type, *sorted(labels)]
    service.stop()

    for command in (
        ["status"],
        ["point", *(round(float(degrees), 1) for degrees in site.weather.grid.position(30, 30))],
    ):
        description[f"output of pqpf {command[0]} --json"] = _keys(json.loads(site.pqpf(*command, "--json").stdout))
    for path in sorted((site.root / "products").rglob("*.*")):
        description[f"product {path.relative_to(site.root / 'products')}"] = _contents(path)
    return description


def _get(service, route):
    # The viewer starts with the first request, and gives way to every other process.
    return urllib3.request("GET", service.events("listening")[0]["url"] + route, retries=False, timeout=300)


def _answer(response):
    kind = response.headers["Content-Type"].partition(";")[0]
    return [f"{response.status} {kind}", *(_keys(response.json()) if kind == "application/json" else [])]


def _keys(value, path=""):
    if isinstance(value, dict) and value:
        return [line for key, item in value.items() for line in _keys(item, f"{path}.{key}")]
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return list(dict.fromkeys(line for item in value for line in _keys(item, f"{path}[]")))
    return [path]


def _contents(path):
    if path.suffix == ".json":
        return _keys(json.loads(path.read_text()))
    if path.suffix == ".idx":
        # Without the offsets, which depend on the values.
        return [re.sub(r":\d+:", ":OFFSET:", line, count=1) for line in path.read_text().splitlines()]
    if path.suffix == ".nc":
        with netCDF4.Dataset(path) as file:
            variables = [
                f"{v.name}({', '.join(v.dimensions)}) {getattr(v, 'units', '')}" for v in file.variables.values()
            ]
            return [*map(str.strip, variables), *(f"attribute {name}" for name in file.ncattrs())]
    return _messages(path) if path.suffix == ".grib2" else []


def _messages(path):
    """The first message's keys, and then where each other one differs from it."""
    messages = []
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            defined = [key for key in _GRIB_KEYS if eccodes.codes_is_defined(handle, key)]
            messages.append([f"{key}={eccodes.codes_get_long(handle, key)}" for key in defined])
            eccodes.codes_release(handle)
    first, *others = messages
    return [f"message 1: {key}" for key in first] + [
        f"message {number}: {' '.join(key for key in keys if key not in first)}"
        for number, keys in enumerate(others, 2)
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        site, weights_file = SimulatedSite(Path(folder)), Path(folder, "tiny.safetensors")
        train_tiny().save(weights_file)
        try:
            served = describe_service(site, weights_file)
        finally:
            site.kill_services()
    Path(sys.argv[1]).write_text(as_text(describe_python() | describe_commands() | describe_configuration() | served))
