"""Labels in scripts that matplotlib's own font lacks."""

import warnings

import matplotlib.pyplot as plt
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

import netctl
from netctl._views.plots import lettering

SCENARIO = {
    "plant": {"model": "swing", "graph": {"edges": [["東京", "Bern"], ["Bern", "大阪"]]}},
    "network": {"speed": 3},
    "controller": {"radius": 2, "horizon": 6},
    "disturbance": [{"kind": "impulse", "node": "東京"}],
    "run": {"steps": 8},
}


@pytest.fixture
def installed(monkeypatch):
    fonts = []
    monkeypatch.setattr(lettering, "_installed", lambda: fonts)
    lettering.family_with.cache_clear()
    yield fonts
    lettering.family_with.cache_clear()
    plt.close("all")


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()][::2]


@pytest.mark.pictures
def test_a_font_that_has_the_letters_is_used(installed, tmp_path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    glyphs, font = dict.fromkeys([".notdef", "shape"], pen.glyph()), FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, "東京大阪"), "shape"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(tmp_path / "triangles.ttf")
    installed.append(str(tmp_path / "triangles.ttf"))
    result = netctl.run(SCENARIO)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph .* missing|No installed font")
        result.save(tmp_path / "out")
        assert rows(result.plot()) == ["東京:angle", "Bern:angle", "大阪:angle"]


@pytest.mark.slow
@pytest.mark.pictures
def test_without_one_there_are_ids_and_one_note(installed, cli):
    with pytest.warns(UserWarning, match="No installed font"):
        assert rows(netctl.run(SCENARIO).plot()) == ["#0:angle", "Bern:angle", "#2:angle"]
    edges = 'plant.graph={edges=[["東京", "Bern"]]}'
    for command in "run", "compare":
        changes = "--set", edges, "--set", "disturbance.node=東京", "--set", "run.steps=14"
        outcome = cli(command, "swing-grid", *changes)
        assert outcome.err.count("note: No installed font") == 1 and "Glyph" not in outcome.err


def test_an_escape_character_stays_text(cli, tmp_path):
    from xml.etree import ElementTree

    name = "a\x1b[31m"
    result = netctl.run(
        {
            "plant": {"A": [[0.5]], "B": [[1]], "node_of_state": [name]},
            "controller": {"K": [[0.1]]},
            "disturbance": [{"kind": "impulse", "node": name}],
            "require": [{"name": name, "signal": "x", "peak": 0.5}],
            "run": {"steps": 5},
        }
    )
    for picture in "signals", "x":
        result.plot(picture).figure.savefig(tmp_path / "p.svg")
        ElementTree.parse(tmp_path / "p.svg")
    result.save(tmp_path / "out")
    page = netctl.report(tmp_path / "out").read_text("utf-8")
    shown = str(result) + cli("run", "out", "--out", "again").out + page.rpartition("</head>")[2]
    assert "a�[31m" in str(result) and name not in shown
