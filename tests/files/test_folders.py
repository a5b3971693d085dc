"""Output folders never cost users a file of their own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import netctl
from netctl._files.saved.folder import hold
from netctl._files.saved.ownership import PICTURES, RECORD
from netctl._studies import sweep
from netctl._views.plots import pictures

SAVED = Path(__file__).parents[1] / "saved"
SCENARIO = """
plant = { model = "diffusion", graph = "edges.csv" }
network = { speed = 4 }
controller = { radius = 2, horizon = 4 }
disturbance = [{ kind = "impulse", node = "a" }]
run = { steps = 8 }
"""
EDGES = "source,target\na,b\nb,c\n"
RUN = "run", "s.toml", "--out", "out"
SWEEP = "sweep", "s.toml", "--out", "out", "--workers", "1", "--vary", "network.loss=0,0.1"


@pytest.fixture(autouse=True)
def project(cli, monkeypatch):
    def sketch(outcome, folder, suffix="png"):
        for name in PICTURES[outcome.summary.kind]:
            (folder / f"{name}.{suffix}").write_text(name)

    monkeypatch.setattr(pictures, "save_pictures", sketch)
    Path("s.toml").write_text(SCENARIO)
    Path("edges.csv").write_text(EDGES)


def contents(folder="out"):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def mine(*names):
    for name in names:
        Path("out", name).parent.mkdir(exist_ok=True)
        Path("out", name).write_text("mine")
    return dict.fromkeys(names, b"mine").items()


def refused(cli, *command):
    before, outcome = contents(), cli(*command)
    assert (outcome.status, contents()) == (2, before)
    return outcome.err


def test_repeating_a_sweep_leaves_users_files_and_the_report(cli):
    cli(*SWEEP)
    cli("report", "out")
    own = mine("nodes.csv", "x.png", ".lock")
    assert cli(*SWEEP).status == 0
    assert own <= contents().items() and "report.html" in contents()


@pytest.mark.parametrize(
    "command", [RUN, SWEEP, ("design", *RUN[1:]), ("compare", *RUN[1:])], ids=lambda c: c[0]
)
def test_overwriting_removes_all_that_netctl_wrote_and_nothing_else(cli, command):
    cli(*RUN, "--set", "run.trace=true")
    cli("report", "out")
    own = mine("margins.png", "x.pdf", "inputs/notes.txt")
    assert cli(*command, "--overwrite").status == 0
    assert cli(*command[:3], "fresh", *command[4:]).status == 0
    assert own <= contents().items()
    assert contents().keys() - dict(own).keys() == contents("fresh").keys()


def test_names_of_other_commands_are_free_for_users(cli):
    own = mine("results.csv", "messages.csv")
    assert cli(*RUN).status == cli(*RUN, "--overwrite").status == 0
    assert own <= contents().items()
    assert "holds results.csv, which netctl did not write" in refused(cli, *SWEEP, "--overwrite")


def test_a_changed_file_is_the_users(cli):
    cli(*RUN)
    own = mine("nodes.csv", "report.html")
    assert "holds nodes.csv" in refused(cli, *RUN, "--overwrite")
    assert "holds report.html" in refused(cli, "report", "out")
    assert cli("design", *RUN[1:], "--overwrite").status == 0
    assert own <= contents().items()


def test_inputs_are_never_replaced_or_removed(cli):
    cli(*RUN)
    Path("out/links.csv").write_text(EDGES)
    reading = "--set", "plant.graph=out/links.csv", "--overwrite"
    assert "links.csv: is an input" in refused(cli, *RUN, *reading)
    with pytest.raises(netctl.InputError, match="is an input"):
        netctl.run("s.toml", {"plant.graph": "out/links.csv"}).save("out", overwrite=True)

    Path("out/links.csv").unlink()
    cli("design", *RUN[1:], "--overwrite")
    saved = "--set", "controller={file='out/controller.nc'}", "--overwrite"
    assert "is an input" in refused(cli, "design", *RUN[1:], *saved)
    exported = cli("design", "s.toml", "--json", *saved, "--export", "out/controller.nc")
    assert "is an input" in exported.err
    controller = contents()["controller.nc"]
    assert cli(*RUN, *saved).status == 0
    assert contents()["controller.nc"] == controller


def test_an_export_cannot_take_the_summarys_place(cli):
    outcome = cli("design", *RUN[1:], "--overwrite", "--export", "out/summary.json")
    assert "is part of the output" in outcome.err and not Path("out").exists()


def test_a_folder_repeats_itself_in_place(cli):
    cli(*RUN)
    assert cli("run", "out", "--out", "out", "--overwrite", "--set", "run.steps=9").status == 0
    assert len(netctl.load("out").u) == 9 and contents()["inputs/edges.csv"] == EDGES.encode()


def test_an_input_that_lies_where_its_copy_goes_stays_the_users(cli):
    Path("out/inputs").mkdir(parents=True)
    Path("out/inputs/edges.csv").write_text(EDGES)
    assert cli(*RUN, "--set", "plant.graph=out/inputs/edges.csv").status == 0
    assert cli("design", "starter", "--out", "out", "--overwrite").status == 0
    assert contents()["inputs/edges.csv"] == EDGES.encode()


@pytest.mark.parametrize("name", ["nodes.csv", "inputs"])
def test_links_are_not_followed(cli, name):
    Path("out").mkdir()
    Path("elsewhere").mkdir()
    Path("out", name).symlink_to(Path("elsewhere").absolute())
    assert f"holds {name}," in refused(cli, *RUN, "--overwrite")
    assert not os.listdir("elsewhere")


@pytest.mark.parametrize("values", ["nowhere,nope", "a,nope"])
def test_a_bad_value_is_found_before_the_old_study_is_touched(cli, values):
    cli(*SWEEP)
    error = refused(cli, *SWEEP, "--overwrite", "--vary", f"disturbance.0.node={values}")
    assert "there is no node" in error


def test_the_old_study_stays_whole_until_the_new_one_is_done(cli, monkeypatch):
    cli(*SWEEP)
    before, run_task, ran = contents(), sweep.run_task, []

    def interrupted(workspace, task):
        ran.append(task)
        if len(ran) == 2:
            raise KeyboardInterrupt
        return run_task(workspace, task)

    monkeypatch.setattr(sweep, "run_task", interrupted)
    other = *SWEEP[:-1], "network.loss=0.2,0.3,0.4"
    assert "without --overwrite resumes" in cli(*other, "--overwrite").err
    assert all(contents()[name] == before[name] for name in before.keys() - {RECORD})
    assert cli(*other).status == 0 and len(ran) == 4
    assert netctl.load("out").data["network.loss"].values.tolist() == [0.2, 0.3, 0.4]
    assert contents().keys() == before.keys()
    assert cli(*other).status == 0 and len(ran) == 4


def test_a_failure_while_files_move_puts_the_old_ones_back(cli, monkeypatch):
    cli(*RUN)
    replace = Path.replace

    def stubborn(source, target):
        if source.parent.name == "new" and source.name == "summary.json":
            raise PermissionError(13, "It is open in another program")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", stubborn)
    assert "open in another program" in refused(cli, *RUN, "--overwrite", "--set", "run.steps=9")


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["load", "run"])
def test_a_kill_at_any_of_the_last_renames_is_put_right(cli, monkeypatch, reader):
    cli(*RUN)
    notes, replace, moments = mine("notes.txt"), Path.replace, []

    def photographed(source, target):
        moments.append(shutil.copytree("out", f"moment{len(moments)}"))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", photographed)
        cli(*RUN, "--overwrite", "--set", "run.steps=9")
    lengths = set()
    for folder in moments[:: 1 if reader == "load" else 5]:
        if reader == "run":
            netctl.run(folder)
        result = netctl.load(folder)
        assert f"steps = {len(result.u)}" in Path(folder, "scenario.toml").read_text()
        assert result.summary()["run"]["steps"] == len(result.u)
        assert notes <= contents(folder).items()
        assert {name for name in contents(folder) if name[0] != "."} == contents().keys() - {RECORD}
        lengths.add(len(result.u))
    assert lengths == {8, 9}
    assert cli("run", "s.toml", "--out", moments[3], "--overwrite").status == 0


@pytest.mark.parametrize("name", [".netctl-lock", ".netctl-stage"])
def test_a_link_in_the_place_of_netctls_own_files_is_refused(cli, name):
    Path("out").mkdir()
    Path("kept").mkdir()
    Path("kept/data").write_text("mine")
    Path("out", name).symlink_to(Path("kept/data" if "lock" in name else "kept").absolute())
    assert f"{name}: is a link" in cli(*RUN).err
    assert contents("kept") == {"data": b"mine"}


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
@pytest.mark.parametrize("size", [3_000, 16_000, 100_000])
def test_a_full_disk_is_an_error_and_the_old_output_stays(cli, size):
    cli(*RUN)
    before = contents()
    code = (
        "import resource, netctl._cli.app as app\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))\napp.main()"
    )
    command = [sys.executable, "-B", "-c", code, *RUN, "--overwrite", "--set", "run.steps=9"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, contents()) == (2, before)
    assert "Free some space" in done.stderr and len(done.stderr.splitlines()) == 1


def test_one_command_holds_a_folder_from_its_start(cli):
    cli(*RUN)
    with hold("out"):
        for command in (*RUN, "--overwrite"), (*SWEEP, "--overwrite"), ("report", "out"):
            assert "another netctl command is running there" in refused(cli, *command)

    result, errors = netctl.run("s.toml"), []

    def intruder(*_):
        with pytest.raises(netctl.InputError, match="another netctl command"):
            result.save("busy")
        errors.append(True)
        return 0.0

    netctl.sweep(
        "s.toml", seeds=2, overrides={"network.link_model": intruder}, out="busy", workers=1
    )
    assert errors and netctl.load("busy").summary()["kind"] == "study"


def test_a_folder_without_a_record_loses_only_what_the_command_writes(cli):
    shutil.copytree(SAVED / "v1" / "run", "out")
    own = mine("results.csv", "cost.png", "x.pdf", "inputs/notes.txt")
    assert "already holds earlier output" in refused(cli, *RUN)
    assert cli("report", "out").status == 0
    assert cli(*RUN, "--overwrite").status == 0
    assert own <= contents().items() and "messages.csv" not in contents()
    assert netctl.load("out").summary()["scenario"] == "s"


def test_a_folder_without_a_record_keeps_what_is_plainly_not_netctls(cli):
    shutil.copytree(SAVED / "v1" / "study", "out")
    own = mine("nodes.csv", "x.png")
    assert cli("sweep", SAVED / "v1" / "source.toml", "--out", "out", "--workers", "1").status == 0
    assert own <= contents().items()
    shutil.rmtree("out")
    shutil.copytree(SAVED / "v1" / "run", "out")
    Path("out/links.csv").write_text(EDGES)
    assert "holds links.csv" in refused(cli, *RUN, "--overwrite")


def test_the_first_record_format_still_opens(cli):
    shutil.copytree(SAVED / "record-v1", "out")
    assert cli("compare", *RUN[1:], "--overwrite").status == 0
    assert "controller.nc" not in contents() and "notes.txt" in contents()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"written": {"../edges.csv": "x"}}, "is outside"),
        ({"format_version": 9}, "Upgrade"),
    ],
)
def test_a_damaged_or_newer_record_is_refused(cli, change, message):
    cli(*RUN)
    Path("out", RECORD).write_text(json.dumps(json.loads(Path("out", RECORD).read_text()) | change))
    assert message in refused(cli, *RUN, "--overwrite")
