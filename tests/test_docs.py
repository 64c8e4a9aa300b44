"""Runs the examples in the README and the manual, each page in its own folder."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "sample_images/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "MAKEFLAGS": ""}
RUNNERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "sample_images", tmp_path / "sample_images", ignore=shutil.ignore_patterns("out"))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    for language, code in blocks(page):
        with (tmp_path / "log").open("w") as log:
            words = [*RUNNERS[language], code.replace("8786", port)]
            process = subprocess.Popen(
                words, cwd=tmp_path, env=ENVIRONMENT, stdout=log, stderr=log, start_new_session=True
            )
        status = process.wait()
        with suppress(ProcessLookupError):  # whatever a failed example left running
            os.killpg(process.pid, signal.SIGKILL)
        assert status == 0, (code, (tmp_path / "log").read_text()[-2000:])


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                assert f"# {anchor.replace('-', ' ')}\n" in (page.parent / target).read_text(encoding="utf-8").lower()


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_each_shell_gets_a_completion_script(shell):
    line = f"_DTVCLI_COMPLETE={shell}_source dtvcli"
    assert line in (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert b"_dtvcli_completion" in subprocess.check_output(["bash", "-c", line], env=ENVIRONMENT)


def test_completion_offers_an_options_choices():
    typed = {"_DTVCLI_COMPLETE": "bash_complete", "COMP_WORDS": "dtvcli denoise --model d", "COMP_CWORD": "3"}
    assert subprocess.check_output(["dtvcli"], env=ENVIRONMENT | typed).strip() == b"plain,dtv"
