from pathlib import Path

import numpy as np
import pytest
from scenes import NOISY, STEP


@pytest.fixture(autouse=True)
def scenes(cli):
    np.save("step.npy", STEP)
    np.save("noisy.npy", NOISY)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_gives_defaults_and_the_command_line_wins(cli, encoding):
    settings = (
        '[denoise]\nmodel = "tv"\nweight = "3/100"\nmax_iter = 900\noutput = "写真 $x.npy"\n[zigzag]\nweight = 9\n'
    )
    Path("team.toml").write_text(settings, encoding)
    result = cli("denoise noisy.npy --config team.toml").result
    assert (result["parameters"]["model"], result["parameters"]["weight"]) == ("tv", 0.03)
    assert Path("写真 $x.npy").exists()
    assert cli("denoise noisy.npy --weight 0.05 --config team.toml").result["parameters"]["weight"] == 0.05


def test_a_file_is_never_looked_for(cli):
    for name in ("dtvcli.toml", ".dtvcli.toml", "pyproject.toml"):
        Path(name).write_text("[zigzag]\nweight = 9\n[tool.dtvcli.zigzag]\nweight = 9\n")
    assert cli("zigzag noisy.npy -o out.npy").result["parameters"]["weight"] < 1


@pytest.mark.parametrize(("line", "refined"), [("refine = false", False), ("no-refine = true", False), ("", True)])
def test_a_flag_is_set_by_either_name(cli, line, refined):
    Path("team.toml").write_text(f"[denoise]\n{line}")
    assert cli("denoise noisy.npy -o out.npy --config team.toml").result["parameters"]["refine"] is refined


@pytest.mark.parametrize("gate", ["{ psnr = 30 }", '["psnr=30"]', '"psnr=30"'])
def test_a_gate_on_the_command_line_drops_no_other(cli, gate):
    Path("team.toml").write_text(f'[evaluate]\nmetrics = ["mse", "nae"]\nmin = {gate}')
    call = "evaluate step.npy noisy.npy --config team.toml"
    assert list(cli(call, status=3).result["metrics"]) == ["mse", "nae", "psnr"]
    cli(call, "--min ssim=0.01", status=3)
    cli(call, "--min psnr=15")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[zigzag]\nwieght = 1", "did you mean weight?"),
        (b"[denoise]\nwieght = 1", "no option of denoise"),
        (b"[zigzog]", "did you mean zigzag?"),
        (b"weight = 1", "outside a table"),
        (b"[zigzag]\nconfig = 'team.toml'", "no option"),
        (b"[zigzag]\nweight = true", "cannot be true or false"),
        (b"[zigzag]\nquiet = 'no'", "must be true or false"),
        (b"[zigzag]\nweight = { a = 1 }", "cannot be a table"),
        (b"[zigzag]\nweight = 'heavy'", "must be a number"),
        (b"[zigzag]\nmax-memory = '1G'\nmax_memory = '2G'", "set twice"),
        (b"[zigzag]\nmin = { psrn = 3 }", "not one of"),
        (b'[zigzag]\nreport = "a\\u0000"', "NUL"),
        (b'["\\u001b[2J\\n"]', "no command"),
        (b"[zigzag", "not TOML"),
        (b"\x89PNG", "not text"),
        pytest.param(b"a = " + b"[" * 5000, "not TOML", id="deep"),
    ],
)
def test_a_wrong_file_gets_one_sentence(cli, content, words):
    Path("<a>\n.toml").write_bytes(content)
    outcome = cli("zigzag noisy.npy -o out.npy --config", ["<a>\n.toml"], status=2)
    assert words in outcome.error
    assert r"<a>\n.toml" in outcome.error
    assert outcome.stderr[:-1].isprintable()
    assert not Path("out.npy").exists()


def test_the_file_is_never_overwritten(cli):
    Path("team.toml").write_text('[estimate-angle]\nreport = "team.toml"')
    assert "is the input" in cli("estimate-angle step.npy --config team.toml", status=2).error
