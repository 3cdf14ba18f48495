"""Every Python example in the README and docs runs, as does every notebook."""

import re
import sys

import nbformat
import numpy as np
import pytest
import typer
from nbclient import NotebookClient

from flowline_baselines import observations, policy_table
from flowline_cli import app
from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page, kind):
    """The examples that a comment above them marks as `kind`; "" for those with no mark."""
    found = re.findall(
        r"(?:<!-- ([\w ]+) -->\n)?```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    )
    assert {mark for mark, _ in found} <= {"", "interop", "d3rlpy", "morl", "needs SLURM"}
    return [compile(code, page.name, "exec") for mark, code in found if mark == kind]


@pytest.mark.parametrize(
    ("page", "kind"),
    [
        pytest.param(
            page, kind, id=f"{page.stem} {kind}".strip(), marks=[getattr(pytest.mark, kind)] if kind else []
        )
        for page in PAGES
        for kind in ("", "interop", "d3rlpy", "morl")
        if examples(page, kind)
    ],
)
@pytest.mark.processes
@pytest.mark.pictures
def test_examples_run(page, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    namespace = {"__name__": "__main__"}
    for code in examples(page, kind):
        exec(code, namespace)
    if (page.stem, kind) == ("libraries", "interop"):
        check_what_the_recipes_left(namespace, tmp_path)


def check_what_the_recipes_left(made, folder):
    states = {trial.state.name for trial in made["study"].trials}
    assert states == {"COMPLETE", "PRUNED"}

    assert [(run.track, run.steps_taken) for run in made["tracked"].runs] == [("plain", 1024)] * 2
    logs = [path.read_bytes() for path in folder.glob("wandb/offline-run-*/*.wandb")]
    assert sorted((b"seed-0" in log, b"seed-1" in log, b"exact/gap" in log) for log in logs) == [
        (False, True, True),
        (True, False, True),
    ]

    # RLlib's own runner, which applies the filter for itself, shows its module what was scored.
    runner = made["SingleAgentEnvRunner"](config=made["config"])
    runner.set_state(made["runner"].get_state())
    (episode,) = runner.sample(num_timesteps=300, explore=False)
    seen = observations("one-failure")
    episodes = [made["SingleAgentEpisode"](observations=[row]) for row in seen]
    filtered = made["frozen"](rl_module=runner.module, episodes=episodes, explore=False)["obs"].numpy()
    assert np.abs(filtered - seen).max() > 1
    distances = np.abs(episode.get_observations()[:-1] - filtered[:, None]).max(axis=2)
    assert distances.min(axis=0).max() < 1e-5
    table = policy_table(made["rllib_policy"], made["FlowlineEnv"]("one-failure"))
    assert table[distances.argmin(axis=0)].tolist() == list(episode.get_actions())
    assert not sys.modules["ray"].is_initialized()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    """As the repository shows the pages. `make docs` checks the site's links."""
    for path, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


def test_the_reference_covers_every_public_module_and_command():
    public = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
        for package in (ROOT / "flowline_gym", *ROOT.glob("*/flowline_*"))
        for path in package.rglob("*.py")
        if "\n__all__ = " in path.read_text(encoding="utf-8")
    }
    modules, commands = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "commands.md")
    )
    assert set(re.findall(r"(?m)^\| `([\w.]+)`", modules)) == public
    assert [name for name in typer.main.get_command(app).commands if f"`{name}`" not in commands] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_outputs_and_run(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    monkeypatch.setenv("NOTEBOOK_STEPS", "20000")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )
