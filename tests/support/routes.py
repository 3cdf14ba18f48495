"""The routes that have reference optima."""

from flowline_gym import builtin_lines, load_line
from support import DATA


def line_called(name):
    return load_line(name if name in builtin_lines() else DATA / f"routes/{name}.toml")
