"""What only a real process shows: imports, signals, pipes and terminals."""

import json
import os
import pty
import signal
import subprocess
import sys
import termios
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from scenes import NOISY, noised

DTVCLI = [sys.executable, "-m", "dtvcli"]
ENDLESS = "--model tv --weight 5 --tol 0 --max-iter 1e8"


@pytest.fixture(autouse=True)
def picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    iio.imwrite("a.png", (255 * NOISY.clip(0, 1)).astype(np.uint8))


def imported(call):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dtvcli", *call.split()], capture_output=True, text=True, check=True
    )
    return {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}


def test_only_what_is_needed_is_imported():
    assert "numpy" not in imported("--help") | imported("denoise --help")
    assert imported("denoise a.png -o b.png") & {"numpy", "scipy", "PIL", "tifffile", "tqdm"} == {"numpy"}


def started(call, **options):
    """A process that has begun its work, as its output folder shows."""
    process = subprocess.Popen(
        [*DTVCLI, *call.split()], **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    )
    while not Path("out").exists() and process.poll() is None:
        time.sleep(0.02)
    time.sleep(0.2)
    return process


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_every_thread_and_leaves_nothing(number):
    np.save("b.npy", noised(np.zeros((600, 600))))
    heeded = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # even if the tests run under nohup
    process = started(f"denoise a.png b.npy -o out/ --jobs 4 {ENDLESS}", preexec_fn=heeded)
    process.send_signal(number)
    assert process.communicate(timeout=30)[1].strip() == b"error: interrupted"
    assert (process.returncode, list(Path("out").iterdir())) == (128 + number, [])


def test_a_killed_batch_is_finished_by_skip_existing():
    np.save("0.npy", np.zeros((9, 9)))
    process = started(f"denoise 0.npy a.png -o out/ --jobs 1 {ENDLESS}")
    while not Path("out/0.npy").exists() and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    process.communicate()
    assert [path.name for path in Path("out").iterdir()] == ["0.npy"]
    done = subprocess.run(
        [*DTVCLI, "denoise", "0.npy", "a.png", "-o", "out/", "--skip-existing"], capture_output=True, check=True
    )
    assert b"0.npy: skipped" in done.stderr
    assert iio.imread("out/a.png").shape == NOISY.shape


def test_a_bar_appears_on_a_terminal():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    process = started(f"denoise a.png -o out/ {ENDLESS}", stderr=terminal)
    os.close(terminal)
    assert b"%|" in os.read(screen, 1000)
    process.kill()
    process.communicate()
    os.close(screen)


@pytest.mark.parametrize("output", ["-", "b.png"])
def test_a_closed_pipe_gets_one_sentence(output):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*DTVCLI, "zigzag", "a.png", "-q", "-o", output], stdout=writer, stderr=subprocess.PIPE, text=True, check=False
    )
    os.close(writer)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "the pipe was closed" in done.stderr


def closed(stream, call):
    return subprocess.run(["sh", "-c", f'"$@" {stream}>&-', "sh", *DTVCLI, *call.split()], capture_output=True)


@pytest.mark.parametrize(("options", "status"), [("-o b.png", 1), ("-o -", 2), ("-o b.png --report r.json", 0)])
def test_a_closed_stdout_gets_one_sentence_if_it_is_needed(options, status):
    done = closed(1, f"zigzag a.png -q {options}")
    assert (done.returncode, done.stderr.count(b"\n")) == (status, bool(status))
    assert (b"standard output" in done.stderr) == bool(status)


def test_a_closed_stderr_leaves_the_report_whole():
    done = closed(2, "zigzag a.png absent.png -o out/")
    assert (done.returncode, json.loads(done.stdout)["summary"]["ok"]) == (1, 1)


def test_ctrl_c_during_start_up_gets_one_sentence():
    Path("click.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")  # found first, by `python -m`
    done = subprocess.run([*DTVCLI, "--help"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"error: interrupted\n")


def test_a_colour_pictures_report_fits_on_a_terminal():
    iio.imwrite("{a}, [b].png", (255 * noised(np.dstack([NOISY] * 3)).clip(0, 1)).astype(np.uint8))
    call, shown = [*DTVCLI, "denoise", "{a}, [b].png", "-o", "b.png", "-q"], b""
    screen, terminal = pty.openpty()
    process = subprocess.Popen(call, stdout=terminal, env=os.environ | {"COLUMNS": "100"})
    os.close(terminal)
    with suppress(OSError):
        while part := os.read(screen, 4096):
            shown += part
    os.close(screen)
    assert process.wait() == 0
    assert sum(len(line) // 101 + 1 for line in shown.splitlines()) < 24
    reports = [json.loads(text) for text in (shown, subprocess.check_output(call))]
    for report in reports:
        del report["results"][0]["seconds"]
    assert reports[0] == reports[1]


def test_many_processes_share_a_new_folder():
    processes = [
        subprocess.Popen([*DTVCLI, "zigzag", "a.png", "-o", f"out/deep/{k % 3}.png"], stdout=subprocess.DEVNULL)
        for k in range(6)
    ]
    assert [process.wait() for process in processes] == [0] * 6
    assert sorted(path.name for path in Path("out/deep").iterdir()) == ["0.png", "1.png", "2.png"]


def test_the_numpy_kernels_warn_and_give_the_same_picture():
    for kernels in ("numpy", "c"):
        call = [*DTVCLI, "denoise", "a.png", "-o", f"{kernels}.png"]
        done = subprocess.run(
            call, env=os.environ | {"DTVCLI_KERNELS": kernels}, capture_output=True, text=True, check=True
        )
        assert ("C kernels are not in use" in done.stderr) == (kernels == "numpy")
    assert np.abs(iio.imread("numpy.png").astype(int) - iio.imread("c.png")).max() <= 1
