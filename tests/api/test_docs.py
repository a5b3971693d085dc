"""The manual's examples run, and its reference pages name everything."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

import netctl
from netctl._cli.app import app
from netctl._scenario.schema import json_schema

ROOT = Path(__file__).parents[2]
PAGES = {
    path.name: path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.parametrize(
    "name", [name for name, text in PAGES.items() if re.search("```(sh|python)\n", text)]
)
def test_examples(cli, monkeypatch, name):
    monkeypatch.setenv("NETCTL_THREADS", "1")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGES[name], re.DOTALL):
        if language == "python":
            exec(code, {})
            plt.close("all")
        elif language == "sh":
            for line in code.splitlines():
                outcome = cli(*shlex.split(line, comments=True)[1:])
                assert outcome.status == line.endswith("# exits 1"), (line, outcome.err)
        elif file := re.match(r"# (\S+)\n", code):
            Path(file[1]).write_text(code, "utf-8")


def _missing(names, *pages):
    quoted = " ".join(re.findall(r"`([^`\n]+)`", "".join(PAGES[page] for page in pages)))
    return set(names) - set(re.findall(r"[\w-]+", quoted))


def test_every_key_name_and_option_is_documented():
    schema = json_schema()
    keys = [key for table in [schema, *schema["$defs"].values()] for key in table["properties"]]
    assert not _missing(keys, "scenarios.md", "networks.md")
    assert not _missing(netctl.__all__, "api.md")
    commands = typer.main.get_command(app).commands
    options = [
        (one.secondary_opts or one.opts)[0]
        for command in commands.values()
        for one in command.params
    ]
    assert not _missing(
        [*commands, *(option for option in options if option.startswith("--"))], "commands.md"
    )


def test_links_lead_somewhere():
    for name, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            path = ROOT / ("" if name == "README.md" else "docs") / target
            assert path.is_file(), (name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[path.name], re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ], (name, anchor)
