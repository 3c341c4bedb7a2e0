"""Names in scripts that matplotlib's own font lacks."""

import json
import warnings
from io import BytesIO
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib.font_manager import fontManager

import ccopf
from ccopf.report import fonts

NAMES = ["北京", "上海"]


@pytest.fixture(autouse=True)
def only_bundled_fonts(monkeypatch):
    bundled = [f for f in fontManager.ttflist if Path(f.fname).is_relative_to(mpl.get_data_path())]
    monkeypatch.setattr(fontManager, "ttflist", bundled)
    yield
    fonts._best_family.cache_clear()


def install_font(name, characters, folder):
    """A font in which each of these characters is a triangle."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    builder, glyphs = FontBuilder(1000), dict.fromkeys([".notdef", "triangle"], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "triangle"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": name, "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(folder / f"{name}.ttf")
    fontManager.addfont(folder / f"{name}.ttf")


def fit(names):
    times = pd.date_range("2024-01-01", periods=300, freq="15min")
    steps = np.random.default_rng(0).normal(size=(300, 2))
    return ccopf.fit_sites(pd.DataFrame(steps.cumsum(axis=0), times, names))


def test_installed_fonts_fill_in_the_characters(tmp_path):
    for number, name in enumerate(NAMES):
        install_font(f"Triangles {number}", name, tmp_path)
    result = fit(NAMES)
    with warnings.catch_warnings(action="error"):
        figure = result.plot("correlation")
        figure.savefig(BytesIO())
    labels = {label.get_text(): label for label in figure.axes[0].get_xticklabels()}
    assert [labels[name].get_fontfamily()[-1] for name in NAMES] == ["Triangles 0", "Triangles 1"]


@pytest.mark.slow
def test_without_a_font_there_is_one_warning_and_the_report_has_it(tmp_path):
    result = fit(NAMES)
    with warnings.catch_warnings(record=True, action="always") as caught:
        ccopf.save_result(result, tmp_path)
    (message,) = [str(each.message) for each in caught]
    assert "No installed font" in message
    assert message in json.loads((tmp_path / "summary.json").read_bytes())["notes"]


def test_a_figure_that_the_user_saves_warns_no_further():
    with pytest.warns(ccopf.CcopfWarning, match="No installed font"):
        figure = fit(NAMES).plot("correlation")
    with warnings.catch_warnings(action="error"):
        figure.savefig(BytesIO(), bbox_inches="tight")


def test_names_that_the_usual_font_has_change_nothing():
    result = fit(["Malmö", "Αθήνα"])
    with warnings.catch_warnings(action="error"):
        labels = result.plot("correlation").axes[0].get_xticklabels()
    assert [label.get_fontfamily() for label in labels] == [mpl.rcParams["font.family"]] * 2
