"""The manual's examples work and give what it says.

Links, anchors and the notebook are checked by building the site, with scripts/manual.sh.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import click
import launch
import numpy as np
import pytest

import parsim
from parsim import cli
from parsim.config.sections import KEYS, SECTIONS

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}

TESTED_APART = {
    "docs/tutorial.md",
    "docs/reference/formats.md",
    "docs/how-to/change-the-model.md",
    "docs/how-to/python.md",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def run_python(page, capsys):
    """A comment behind a print is a line of its output. Returns the names after each block."""
    names, history = {}, []
    for block in blocks(page, "python"):
        exec(block, names)
        printed = capsys.readouterr().out.splitlines()
        for promised in re.findall(r"^print\(.*\)  # (.*)", block, re.MULTILINE):
            assert promised in printed
        history.append(dict(names))
    return history


@pytest.fixture
def first(tmp_path, monkeypatch):
    """A folder like the reader's, with the examples and a small version of the tutorial's run."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    sections = {"model": {"u_op": 6}, "system": {"particles": 64, "density": 1}}
    sections |= {"dynamics": {"steps": 200, "diffusion": 1}, "output": {"frames_every": 50}}
    parsim.Simulation(sections, "first", comm=False).run()
    return parsim.open_run("first")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page not in TESTED_APART]
)
def test_python_examples_print_what_the_page_says(page, first, capsys):
    assert run_python(page, capsys)


def test_recipes_for_python_give_the_right_values(first, capsys):
    names = run_python("docs/how-to/python.md", capsys)[-1]
    run = names["run"]
    # No particle crosses half the box, so the nearest image is the move.
    crossing = run[-1].positions - run[0].positions
    assert (abs(crossing) > 8).any()
    assert names["mean_square"] == pytest.approx((((crossing + 8) % 16 - 8) ** 2).sum() / 256)
    assert names["summary"].series["largest_field"][-1] == run[-1].field.max()
    assert names["series"]["time"].iloc[-1] == 4
    np.testing.assert_array_equal(names["halved"][0].positions, run[-1].positions)
    assert names["halved"].model.u_op == 3


def test_a_run_is_read_and_verified_without_parsim(first, capsys):
    names = run_python("docs/reference/formats.md", capsys)[-1]
    assert first.images(-1).any()
    np.testing.assert_array_equal(names["unwrapped"], first.positions(-1, unwrapped=True))
    assert names["path"].name == "step_000000000200.h5"


@pytest.mark.thorough
def test_tutorial_leads_to_a_boundary_with_error_bars(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    _install, *commands = blocks("docs/tutorial.md", "sh")
    script = ["bash", "-ec", "".join(commands)]
    report = launch.finish(launch.start(script, env=launch.OWN_PATH)).stdout
    run_python("docs/tutorial.md", capsys)

    assert float(re.search(r"order_parameter +(\S+)", report)[1]) == pytest.approx(0.45, abs=0.02)
    assert re.search(r"lattice_field +3\.25", report)
    assert "still drifting in time" in report
    assert Path("first.png").stat().st_size and Path("plots/scaling_1.png").stat().st_size
    row = re.compile(r"^(256|1024|infinite) +\d* +(\S+) \[(\S+), (\S+)\]$", re.MULTILINE)
    stated, found = row.findall(PAGES["docs/tutorial.md"]), row.findall(report)
    assert len(stated) == 3
    # Another CPU follows other trajectories, so only the statistics agree.
    for (_, _, low, high), (_, value, least, most) in zip(stated, found, strict=True):
        assert float(low) < float(value) < float(high)
        assert float(least) < float(value) < float(most)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")])
def test_commands_have_the_options_that_the_page_gives_them(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "")
    for line in re.findall(r"(?:^|^[sm]\w*run .* )parsim ([^>\n]*)", lines, re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        command = cli.parsim.get_command(click.Context(cli.parsim), name)
        options = command.make_context(name, arguments).params
        assert {setting.partition("=")[0] for setting in options.get("overrides", ())} <= {*KEYS}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_inputs_have_the_keys_that_the_page_gives_them(page):
    for block in blocks(page, "toml"):
        # Without a section, the lines are alternatives.
        for text in [block] if block.startswith("[") else block.splitlines():
            for name, keys in tomllib.loads(text).items():
                assert name not in SECTIONS or set(keys) <= set(SECTIONS[name].model_fields)


def test_pages_that_the_readme_and_the_source_name_exist():
    files = [ROOT / "README.md"]
    for folder in ("parsim", "examples", "jobs", "scripts"):
        files += [
            one for one in (ROOT / folder).rglob("*") if one.suffix in (".py", ".sh", ".toml")
        ]
    named = {page for one in files for page in re.findall(r"docs/[\w/-]+\.\w+", one.read_text())}
    assert "docs/tutorial.md" in named
    assert [page for page in named if not (ROOT / page).exists()] == []
