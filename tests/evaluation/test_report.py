"""The report, in a real browser."""

import base64
import json
import os
import shutil
import subprocess
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from PIL import Image

from mmkmax.evaluation.report import write_report
from mmkmax.evaluation.scorer import Scorer
from mmkmax.structures import resolve_classes
from tests.evaluation.support import explained, strip
from tests.support import named_classes, segments

MARKUP = "</script><img src=x onerror=\"document.title='run'\">{{ 1 + 1 }} &amp; é"
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--allow-file-access-from-files",  # for the driver to reach into the report
)
# Opens the untouched report in a frame, uses it, and leaves what it saw as its own text.
DRIVER = """<meta charset="utf-8"><iframe src="report.html" width="1200" height="800"></iframe>
<script>onload = () => {
  const page = frames[0].document, all = (query) => [...page.querySelectorAll(query)];
  const texts = (query) => all(query).map((element) => element.textContent);
  const sortedBy = (heading) => {
    all(".classes button").find((button) => button.textContent === heading).click();
    return all(".classes tbody tr").map((row) => [0, 2].map((i) => row.cells[i].textContent));
  };
  const seen = {
    title: page.title,
    headings: texts("h1, h2"),
    cards: texts(".card b"),
    rising: sortedBy("PQ"),
    falling: sortedBy("PQ"),
    byName: sortedBy("class"),
    foot: texts(".classes tfoot td:first-child"),
    matrix: all(".matrix tr").map((row) => row.cells.length),
    matrixNames: texts(".matrix tbody th"),
    captions: texts("figcaption b"),
    pictures: all("img").map((image) => image.naturalWidth),
    addresses: all("[src], [href]").map((one) => (one.src || one.href).slice(0, 5)),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  };
  document.body.textContent = btoa(encodeURIComponent(JSON.stringify(seen)));
};</script>"""


def opened_in_a_browser():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if not browser:
        pytest.skip("needs Chromium on PATH")
    Path("driver.html").write_text(DRIVER)
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    profile, driver = Path("profile").resolve(), Path("driver.html").resolve().as_uri()
    command = [browser, *FLAGS, *as_root, f"--user-data-dir={profile}", "--dump-dom", driver]
    page = subprocess.run(command, capture_output=True, text=True, check=True, timeout=200).stdout
    return json.loads(unquote(base64.b64decode(page.partition("<body>")[2].partition("<")[0])))


def test_150_classes_with_markup_for_names_sort_and_stay_text():
    names = [MARKUP, *(f"class {label}" for label in range(1, 150))]
    classes = resolve_classes(named_classes(*names, things=names[::2]))
    pairs = [  # the last class is in no image
        tuple(segments([[1] * n + [0] * (300 - n)], [label]) for n in (300, 150 + label))
        for label in range(149)
    ]
    scores = explained(pairs, classes, names)
    write_report(Path("report.html"), MARKUP, {MARKUP: scores}, {"Models": [["name"], [MARKUP]]})

    seen = opened_in_a_browser()
    assert seen["title"] == MARKUP and seen["headings"] == [MARKUP] * 2
    assert seen["cards"][0] == f"{scores.summary['PQ']:.1f}"
    assert seen["rising"][:2] == [[MARKUP, "0.0"], ["class 1", "50.3"]]
    assert [name for name, _ in seen["falling"]] == [*names[-2::-1], "class 149"]
    assert seen["rising"][-1] == ["class 149", "n/a"]
    assert [name for name, _ in seen["byName"]] == names
    assert seen["foot"] == ["(things)", "(stuff)", "(all)"]
    assert seen["matrix"] == [151] * 150 and seen["matrixNames"] == names[:-1]
    assert seen["captions"] == names[:12] and seen["pictures"] == [600] * 36
    assert set(seen["addresses"]) == {"data:"} and seen["overflow"] == 0


def test_pictures_are_dropped_to_keep_the_page_small(monkeypatch):
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (400, 400, 3), "u1")).save("a.png")
    scorer = Scorer(resolve_classes(named_classes("a", "b")), explain=True)
    labels = np.zeros((2000, 2000), np.int16), np.ones((2000, 2000), np.int16)
    scores = scorer.scores([scorer.measure(dict(img_path="a.png"), None, labels) for _ in range(6)])
    monkeypatch.setattr("mmkmax.evaluation.report.page._PICTURE_BYTES", 1_500_000)
    write_report(Path("report.html"), "", dict(a=scores, b=scores))
    page = Path("report.html").read_text(encoding="utf-8")
    assert len(page) < 1_550_000 and 6 <= page.count("<img") < 36


def test_nothing_to_score_a_lost_photograph_and_an_undecodable_name():
    scores = explained([(strip("aa"), strip("xx"))], names=["caf\udce9.jpg"])
    scores.explanation.worst[0].example.reading["img_path"] = "gone.jpg"
    empty = explained([(strip(".."), strip(".."))])
    write_report(Path("report.html"), "", dict(lost=scores, empty=empty))
    page = Path("report.html").read_text(encoding="utf-8")
    assert "caf?.jpg" in page and page.count("<img") == 3 and "<b>n/a</b>" in page
    assert "n/a" in empty.text()
