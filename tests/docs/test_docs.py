"""All the code in the README and the manual runs, as does every example and notebook."""

import re
import sys
from itertools import pairwise
from pathlib import Path

import nbformat
import numpy as np
import pytest
import typer
from nbclient import NotebookClient
from scipy import sparse
from scipy.sparse.linalg import spsolve

from flowline_agents.learners.registry import RECIPES
from flowline_baselines import observations, policy_table, to_mdp
from flowline_cli import app
from flowline_gym import load_line
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


EXAMPLES = sorted(ROOT.glob("examples/*.py"))
# The examples that need another library, by the mark of the environment that has it.
NEEDS = {"with_d3rlpy": "d3rlpy", "off_policy_evaluation": "d3rlpy", "with_morl_baselines": "morl"}
NEEDS |= dict.fromkeys(
    ["video", *(f"with_{name}" for name in ("optuna", "quantecon", "rejax", "rllib"))], "interop"
)
NEEDS |= dict.fromkeys([f"with_{name}" for name in ("sbx", "skrl", "wandb")], "interop")
NEEDS |= {f"with_{name}{kind}": "interop" for name in ("tianshou", "torchrl") for kind in ("", "_masks")}


def code_on(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if code_on(page)], ids=lambda page: page.stem)
@pytest.mark.processes
@pytest.mark.pictures
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in code_on(page):
        exec(compile(code, page.name, "exec"), namespace)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[getattr(pytest.mark, NEEDS[path.stem])] if path.stem in NEEDS else [])
        for path in EXAMPLES
    ],
    ids=lambda path: path.stem,
)
@pytest.mark.processes
@pytest.mark.pictures
def test_an_example_runs(path, tmp_path, monkeypatch):
    assert any(f"examples/{path.name}" in page.read_text(encoding="utf-8") for page in PAGES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    made = {"__name__": "__main__"}
    exec(compile(path.read_text(encoding="utf-8"), path, "exec"), made)
    checks = {
        "with_tianshou_masks": check_masked_score,
        "with_torchrl_masks": check_masked_score,
        "with_morl_baselines": check_front,
        "with_optuna": check_study,
        "with_wandb": check_tracked_runs,
        "with_rllib": check_rllib_filter,
        "with_minari": check_episodes_go_on,
    }
    if path.stem in checks:
        checks[path.stem](made)


def value_by_hand(mdp, chances, rewards, gamma):
    """The discounted sum of rewards from the start, given each action's chance in each state."""
    moves = sum(sparse.diags(chances[:, action]) @ each for action, each in enumerate(mdp.P))
    system = sparse.identity(len(chances)) - gamma * moves
    return spsolve(system.tocsc(), (chances * rewards).sum(axis=1))[0]


def check_masked_score(made):
    """Each network is asked directly, in each state that the env is reset to, and is masked here."""
    import torch

    mdp = to_mdp("two-layers-dispatch")
    seen = [made["env"].reset(options={"state": tuple(state)})[0] for state in mdp.states]
    features = torch.as_tensor(np.array([each["observation"] for each in seen]))
    barred = torch.as_tensor(np.array([each["action_mask"] for each in seen]) == 0)
    with torch.no_grad():
        if "tianshou_score" in made:
            score, action_values = made["tianshou_score"], made["network"](features)[0]
            chances = np.eye(len(mdp.P))[action_values.masked_fill(barred, -np.inf).argmax(1)]
        else:
            score, logits = made["torchrl_score"], made["layers"](features)
            chances = logits.double().masked_fill(barred, -np.inf).softmax(1).numpy()
    assert barred.any()
    assert score.method == "exact"
    assert np.allclose(score.table, chances, atol=1e-6)
    assert score.value == pytest.approx(value_by_hand(mdp, chances, mdp.R, mdp.gamma), abs=1e-4)


def check_episodes_go_on(made):
    episodes = list(made["dataset"])
    assert len(episodes) == 3
    for earlier, later in pairwise(episodes):
        np.testing.assert_array_equal(later.observations[0], earlier.observations[-1])


def check_front(made):
    """With no discount, a line with one price at 1 and the other at 0 pays one part of the vector."""
    line, seen = load_line("one-failure"), observations("one-failure")
    fixed = {"max_jobs": line.max_jobs, "discount_rate": 0}
    parts = [to_mdp(line.updated({"profit": p, "holding_cost": 1 - p, **fixed})) for p in (1, 0)]
    for weight, returns in zip(made["weights"], made["learned"].returns, strict=True):
        chances = np.eye(2)[[made["agent"].eval(row, weight) for row in seen]]
        assert returns == pytest.approx([value_by_hand(mdp, chances, mdp.R, 0.95) for mdp in parts], abs=1e-9)


def check_study(made):
    states = {trial.state.name for trial in made["study"].trials}
    assert states == {"COMPLETE", "PRUNED"}


def check_tracked_runs(made):
    assert [(run.track, run.steps_taken) for run in made["tracked"].runs] == [("plain", 1024)] * 2
    logs = [path.read_bytes() for path in Path().glob("wandb/offline-run-*/*.wandb")]
    assert sorted((b"seed-0" in log, b"seed-1" in log, b"exact/gap" in log) for log in logs) == [
        (False, True, True),
        (True, False, True),
    ]


def check_rllib_filter(made):
    """RLlib's own runner, which applies the filter for itself, shows its module what was scored."""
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
    assert page == PAGES[0] or page.relative_to(ROOT).as_posix() in PAGES[0].read_text(encoding="utf-8")


def test_the_manual_lists_every_agent():
    page = (ROOT / "docs/training.md").read_text(encoding="utf-8")
    assert [name for name in RECIPES if f"`{name}`" not in page] == []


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
    monkeypatch.setenv("NOTEBOOK_STEPS", "5000")
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])
    )
