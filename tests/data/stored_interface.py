"""The public interface as plain data: names, arguments, commands, flags and env ids.

Run under a release, this wrote `release-N-interface.json`. The tests hold today's interface to each of those.
"""

import importlib
import inspect
import json
import sys
from pathlib import Path

import gymnasium
import typer

import flowline_agents
import flowline_baselines
import flowline_cli
import flowline_gym


def public_modules():
    """The modules that have an `__all__`."""
    for package in (flowline_gym, flowline_baselines, flowline_agents, flowline_cli):
        folder = Path(package.__file__).parent
        for path in sorted(folder.rglob("*.py")):
            if "\n__all__ = " in path.read_text(encoding="utf-8"):
                parts = path.relative_to(folder.parent).with_suffix("").parts
                yield importlib.import_module(".".join(parts).removesuffix(".__init__"))


def arguments(thing):
    """The names that a function or class takes: those that may go by position, in order, and all of them."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        parameters = []
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return {
        "by position": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "by name": [each.name for each in named],
    }


def interface():
    commands = typer.main.get_command(flowline_cli.app).commands
    return {
        "names": {
            f"{module.__name__}.{name}": arguments(getattr(module, name))
            for module in public_modules()
            for name in module.__all__
        },
        "flags": {
            name: [
                flag for each in command.params for flag in each.opts + each.secondary_opts if flag[0] == "-"
            ]
            for name, command in commands.items()
        },
        "env ids": [name for name in gymnasium.registry if name.startswith("Flowline")],
    }


if __name__ == "__main__":
    parts = (
        f'"{part}": {json.dumps(entries)}'.replace("}, ", "},\n ") for part, entries in interface().items()
    )
    Path(f"release-{sys.argv[1]}-interface.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")
