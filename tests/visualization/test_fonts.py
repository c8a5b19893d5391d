import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from mmkmax.visualization import fonts
from mmkmax.visualization.canvas import titled
from mmkmax.visualization.plots import plot_tradeoff

PICTURE = np.zeros((1, 200, 3), np.uint8)


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setattr(fonts, "_system_fonts", lambda: paths)
    fonts.font_file.cache_clear()
    yield (paths := [])
    fonts.font_file.cache_clear()


def font_of_blocks(path, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((0, 1000)), pen.lineTo((1000, 1000)), pen.lineTo((1000, 0))
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "block"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "block"))
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "block": (1000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable(dict(familyName="Blocks", styleName="Regular"))
    builder.setupOS2(), builder.setupPost(), builder.save(path)
    return str(path)


@pytest.mark.filterwarnings("error:Glyph")
def test_a_system_font_draws_what_the_usual_one_lacks(installed, tmp_path, logged):
    (tmp_path / "damaged.ttf").write_text("not a font")
    installed += [str(tmp_path / "damaged.ttf"), font_of_blocks(tmp_path / "a.ttf", "苹果")]
    (chinese, own), (score, usual) = fonts.font_runs("苹果 90%")
    assert (chinese, score, own) == ("苹果", " 90%", installed[1]) and "DejaVu" in usual
    assert (titled(PICTURE, "苹果")[:-1, :, 0] == 0).sum() == 2 * 14**2
    plot_tradeoff(["苹果 1"], [1], {"PQ": [50]}, tmp_path / "plot.png")
    assert not logged()


def test_a_missing_font_is_named_once(installed, logged):
    titled(PICTURE, "café Ж")
    assert not logged()
    titled(PICTURE, "苹果"), titled(PICTURE, "青柠")
    assert logged().count("fonts-noto-cjk") == 1
