"""The summary, JUnit and Markdown, and folders of previews."""

import html
import json
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scenes import NOISY, STEP

HOSTILE = {
    "<b>|a&amp;\"'.npy": None,
    "`x` ``y`` \\| *z*.npy": None,
    "![i](x) @all #1 $x$ :cat:.npy": None,
    "]]><!--写真.npy": None,
    "a\n| b\r\x1b[2J\x01.npy": r"a\n| b\r\x1b[2J\x01.npy",
    "\u202egnp\ufffe\u2028.npy": r"\u202egnp\ufffe\u2028.npy",
    os.fsdecode(b"\xff.npy"): r"\udcff.npy",
}
"""Names, and how each is shown where it cannot stand for itself."""


@pytest.fixture(autouse=True)
def scenes(cli):
    for name, values in {"step": STEP, "good": STEP + 0.01, "poor": STEP + 0.1, "noisy": NOISY}.items():
        np.save(name, values)


def cells(path):
    return [line[2:-2].split(" | ") for line in Path(path).read_text(encoding="utf-8").splitlines() if line[:1] == "|"]


def rendered(cell):
    """A cell's text, provided that it holds only code spans and numeric entities."""
    assert re.fullmatch(r"(?:`[^`|]+`(?!`)|&#\d+;)*", cell), cell
    return re.sub(r"`([^`]+)`|&#\d+;", lambda match: match[1] or html.unescape(match[0]), cell)


def test_every_form_tells_the_same_story(cli):
    call = "evaluate step.npy good.npy poor.npy step.npy absent.npy --metrics psnr --min psnr=30 --max rmse=0.05"
    outcome = cli(call, "--junit r.xml --markdown r.md", status=1)
    summary = outcome.report["summary"]
    assert [summary[status] for status in ("ok", "skipped", "missed", "error")] == [2, 0, 1, 1]
    assert summary["mean"] == pytest.approx({"psnr": 30, "rmse": 0.11 / 3})
    assert summary["worst"] == pytest.approx({"psnr": 20, "rmse": 0.1})
    assert "without 1 infinite" in summary["notes"]["mean.psnr"]
    lines = outcome.stderr.splitlines()
    assert [line for line in lines if line.startswith("missed")] == [
        "missed: poor.npy: psnr is 20, below 30; rmse is 0.1, above 0.05"
    ]
    assert lines[-1] == "summary: 2 ok, 1 missed, 1 error; psnr mean 30, worst 20"

    (suite,) = ElementTree.parse("r.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["4", "1", "1", "0"]
    verdicts = [[part.tag for part in case if "message" in part.attrib] for case in suite]
    assert verdicts == [[], ["failure"], [], ["error"]]
    assert [row[:4] for row in cells("r.md")[2:]] == [
        ["`absent.npy`", "**error**", "", ""],
        ["`poor.npy`", "**missed**", "0.1", "20"],
        ["`good.npy`", "ok", "0.01", "40"],
        ["`step.npy`", "ok", "0", "inf"],
        ["**Mean**", "", "0.03667", "30"],
        ["**Worst**", "", "0.1", "20"],
    ]


def test_an_undefined_score_is_the_worst(cli):
    np.save("void.npy", np.nan * STEP)
    summary = cli("evaluate step.npy good.npy void.npy --metrics psnr").report["summary"]
    assert (summary["mean"]["psnr"], summary["worst"]["psnr"]) == (pytest.approx(40), None)
    assert summary["notes"]["worst.psnr"] == "undefined"


@pytest.mark.parametrize("present", [True, False])
def test_names_stay_text(cli, present):
    for name in HOSTILE if present else ():
        np.save(name, NOISY)
    call = "evaluate --metrics psnr --min psnr=30 --junit r.xml --markdown r.md step.npy"
    outcome = cli(call, list(HOSTILE), status=3 if present else 1)
    shown = [spelled or name for name, spelled in HOSTILE.items()]
    assert [result["input"] for result in outcome.report["results"]] == list(HOSTILE)
    assert [case.get("name") for case in ElementTree.parse("r.xml").iter("testcase")] == shown
    head, _, *rows = cells("r.md")
    assert {len(row) for row in rows} == {len(head)}
    for name, row in zip(shown, rows[: len(shown)], strict=True):
        assert rendered(row[0]) == name
        assert rendered(row[-1]).startswith("psnr is" if present else name)
    assert outcome.stderr.replace("\n", "").isprintable()
    assert outcome.stderr.count("\n") == len(HOSTILE) * (1 + present) + 1


def test_a_long_table_fits_in_a_comment(cli):
    cli("evaluate step.npy --markdown r.md", [f"{'n' * 200}{index}.npy" for index in range(250)], status=1)
    text = Path("r.md").read_text()
    assert 50_000 < len(text) < 65_536
    assert text.endswith(f"The report has {250 - len(cells('r.md')[2:])} more.\n")


@pytest.mark.parametrize(
    ("call", "column"),
    [("zigzag -o out/", "weight"), ("estimate-angle", "angle"), ("degrade -o out/ --sigma 0.1", "residual_rms")],
)
def test_commands_without_scores_report_too(cli, call, column):
    cli(call, "noisy.npy good.npy --junit r.xml --markdown r.md")
    assert column in cells("r.md")[0]
    assert ElementTree.parse("r.xml").getroot().get("tests") == "2"


def test_a_skipped_input_is_a_skipped_test(cli):
    for _ in range(2):
        outcome = cli("zigzag noisy.npy -o out.npy --skip-existing --junit r.xml")
    assert outcome.report["summary"]["skipped"] == len(list(ElementTree.parse("r.xml").iter("skipped"))) == 1


def test_a_report_named_like_another_form_stays_json(cli):
    for name in ("r.xml", "r.md"):
        assert "--junit" in cli("estimate-angle step.npy --report", name).stderr
        assert json.loads(Path(name).read_text())["ok"]


def test_an_unwritable_report_is_found_before_the_work(cli):
    assert "cannot write" in cli("zigzag noisy.npy -o out.npy --junit step.npy/r.xml", status=1).error
    assert not Path("out.npy").exists()


def test_restoring_scores_the_chosen_metrics_and_those_of_the_gates(cli):
    result = cli("zigzag noisy.npy -o out.npy --reference step.npy --metrics mse --min ssim=0.1").result
    assert list(result["input_metrics"]) == ["mse", "ssim"]
    assert result["metrics"].keys() == {"mse", "ssim", "residual_rms", "clipped_fraction"}


def test_a_batch_draws_into_folders(cli):
    cli("zigzag noisy.npy good.npy -o out/ --preview sheets/")
    cli("evaluate step.npy noisy.npy good.npy --metrics psnr --preview errors/")
    cli("estimate-angle noisy.npy good.npy --plot plots/ --plot-format svg --map maps/ --map-format npy")
    for folder, suffix in {"sheets": "png", "errors": "png", "plots": "svg", "maps": "npy"}.items():
        first, second = sorted(Path(folder).iterdir())
        assert (first.name, second.name) == (f"good.{suffix}", f"noisy.{suffix}")
        assert first.read_bytes() != second.read_bytes()
    assert "name a folder" in cli("zigzag noisy.npy good.npy -o out/ --preview one.png", status=2).error
