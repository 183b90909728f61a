"""What a release offers: its names, parameters and flags, and the numbers of a few seeded runs.

Run it with a release installed, to record that release: python surface.py > 0.1.0.json
"""

import importlib
import inspect
import json
import pkgutil
import warnings

import typer

import beambits
from beambits.blocks.base import TYPES, schema
from beambits.cli import app
from beambits.solver.registry import BUILT_IN, Solver

PACKAGES = ["beambits", *(f"beambits.{name}" for name in ("blocks", "blocks.io", "flowgraphs", "solver", "studies"))]
UNEQUAL = {"tx_antennas": 12, "rx_antennas": 7, "tx_chains": 4, "rx_chains": 3, "streams": 2}
RUNS = {
    "awgn": ("awgn", {"snr_db": 4, "bits": 3}),
    "awgn, gaussian": ("awgn", {"modulation": "gaussian", "adc.quantizer": "lloyd-max"}),
    "awgn, agc": ("awgn", {"modulation": "8psk", "adc.agc": 200}),
    "uniform": ("link", {"solver": "uniform", "bits": 3, **UNEQUAL}),
    "admm": ("link", {"solver": "admm", "seed": 3}),
    "brute-force": ("link", {"solver": "brute-force", **UNEQUAL}),
    "omp": ("link", {"solver": "omp", "modulation": "16qam", "tx_array.bits": 4, **UNEQUAL}),
    "omp, unfolded": ("link", {"solver": "omp", "fold": False, "dac.mode": "aqnm", **UNEQUAL}),
    "digital": ("link", {"solver": "digital", "channel.correlation": 0.9, **UNEQUAL}),
    "pilots": ("link", {"solver": "omp", "csi": "pilots", **UNEQUAL}),
    "auto": ("link", {"solver": "omp", "modulation": "auto", **UNEQUAL}),
    "ee": ("link", {}),
    "ee, unaligned": ("link", {"solver.align": False}),
}
FIGURES = ("rate", "energy_efficiency", "power", "radiated_power", "ber", "evm_db", "aqnm_rate", "bussgang_rate")


def defined_names():
    """The functions and classes that each module defines, leaving out those with a leading underscore."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for entry in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            if "._" not in entry.name and not entry.ispkg:
                members = vars(importlib.import_module(entry.name)).items()
                own = (name for name, value in members if getattr(value, "__module__", "") == entry.name)
                found[entry.name] = sorted(name for name in own if not name.startswith("_"))
    return found


def parameters(function):
    """Each parameter's kind and default. A default that is not a plain value is only marked."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | tuple | list | None) else "given"

    listed = inspect.signature(function).parameters.values()
    return {parameter.name: [parameter.kind.name, default(parameter.default)] for parameter in listed}


def signatures():
    """Of all that the packages export, with the methods of each class, and of the solvers."""
    found = {f"solver {name}": parameters(Solver(name).function) for name in BUILT_IN}
    for package in map(importlib.import_module, PACKAGES):
        for name in getattr(package, "__all__", None) or dir(package):
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
                found[path] = parameters(value)
            for key, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
                    found[f"{path}.{key}"] = parameters(member) if inspect.isfunction(member) else {}
    return found


def block_defaults():
    return {
        name: {key: "required" if f.is_required() else repr(f.default) for key, f in schema(kind).model_fields.items()}
        for name, kind in TYPES.items()
    }


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for option in command.params for flag in option.opts) for name, command in commands.items()
    }


def numbers(name):
    flowgraph, settings = RUNS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", beambits.BeambitsWarning)
        found = beambits.load(flowgraph, settings).run(6).estimates()
    return {key: found[key].value for key in FIGURES if key in found and found[key].value == found[key].value}


if __name__ == "__main__":
    variables = {name: beambits.load(name).variables for name in ("awgn", "link")}
    record = {"names": defined_names(), "signatures": signatures(), "blocks": block_defaults(), "flags": flags()}
    record |= {"variables": variables, "numbers": {name: numbers(name) for name in RUNS}}
    print("{\n" + ",\n".join(
        f"{json.dumps(part)}: {{\n" + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items()) + "\n}"
        for part, rows in record.items()
    ) + "\n}")  # fmt: skip
