"""The shape of the source: imports run one way, fences hold, and public functions are documented."""

import ast
import graphlib
import importlib
import inspect
import re
from functools import cache

import pytest

from support import ROOT

FILES = {
    ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for package in (ROOT / "flowline_gym", *ROOT.glob("*/flowline_*"))
    for path in package.rglob("*.py")
}
ORDER = [
    *(f"flowline_gym.{name}" for name in ("lines", "chain", "audit", "envs", "wrappers")),
    *(
        f"flowline_baselines.{name}"
        for name in ("levels", "solvers", "rules", "solving", "scoring", "paper", "pictures", "diagnosis")
    ),
    *(
        f"flowline_agents.{name}"
        for name in ("sb3", "learners", "runs", "execution", "results", "reporting", "comparison")
    ),
    "flowline_cli",
]


@cache
def imported_names(module):
    """(module, name) for all that a module imports, inside its functions too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {(alias.name, "") for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                found.add((inner, "") if inner in FILES else (node.module, alias.name))
    return {pair for pair in found if pair[0] in FILES}


def imports(module):
    return {source for source, _ in imported_names(module)}


def importers(package):
    """The modules outside a package that import from it."""
    outside = (module for module in FILES if not module.startswith(package))
    return {module for module in outside if any(each.startswith(package) for each in imports(module))}


@pytest.mark.parametrize("place", range(len(ORDER) - 1), ids=ORDER.__getitem__)
def test_imports_run_one_way(place):
    imported = set().union(*(imports(module) for module in FILES if module.startswith(ORDER[place])))
    assert imported
    assert [name for name in imported if name.startswith(tuple(ORDER[place + 1 :]))] == []


def test_there_is_no_circle_of_imports():
    assert len(
        list(graphlib.TopologicalSorter({module: imports(module) for module in FILES}).static_order())
    ) == len(FILES)


def test_only_the_reader_of_run_folders_knows_their_old_forms():
    assert importers("flowline_agents.runs.migrate") == {
        f"flowline_agents.runs.{name}" for name in ("run_folder", "comparison_folder", "differences")
    }


def test_only_the_scorer_runs_a_users_env():
    found = importers("flowline_baselines.scoring.env.driver")
    assert found
    assert [module for module in found if not module.startswith("flowline_baselines.scoring.")] == []


def test_no_module_imports_anothers_private_name():
    pairs = ((module, name) for module in FILES for _, name in imported_names(module))
    assert [pair for pair in pairs if re.match("_[^_]", pair[1])] == []


@pytest.mark.parametrize(
    "module", [name for name, path in FILES.items() if "\n__all__ = " in path.read_text("utf-8")]
)
def test_a_public_functions_docstring_gives_its_arguments_and_result(module):
    public = vars(importlib.import_module(module))
    for function in filter(inspect.isfunction, map(public.get, public["__all__"])):
        text, signature = inspect.getdoc(function), inspect.signature(function)
        arguments = text.partition("Args:")[2].partition("Returns:")[0]
        assert [name for name in signature.parameters if not re.search(rf"\b{name}\b", arguments)] == [], (
            function
        )
        assert signature.return_annotation is None or re.search("Returns:|Yields:", text), function


def test_no_test_imports_another():
    tests = ROOT.glob("tests/*/**/test_*.py")
    imports_a_test = re.compile(r"(?m)^\s*(from|import) (unit|integration|compat)\b")
    assert [path.name for path in tests if imports_a_test.search(path.read_text(encoding="utf-8"))] == []
