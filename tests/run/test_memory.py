"""Each plane's and each file's buffers are freed at once, with no help from the collector."""

import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scenes import NOISY, STEP, noised

PLANE = NOISY.astype(np.float32)
MANY = 7
FEW_STEPS = "-o out/ --max-iter 2 --weight 0.02"


def traced(cli, *call):
    """The peak, and what is still held afterwards, in bytes."""
    gc.disable()
    tracemalloc.start()
    try:
        cli(*call, "--jobs 1 --quiet --report r.json")
        return np.array(tracemalloc.get_traced_memory()[::-1])
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.parametrize(
    "command",
    [
        *(f"denoise {FEW_STEPS} --model {model}" for model in ("adaptive", "dtv")),
        *(f"deblur --psf box:3 {FEW_STEPS} --model {model}" for model in ("adaptive", "4d", "atv", "tv", "mdtv")),
        *(f"mdtv {FEW_STEPS} --model {model}" for model in ("mdtv", "tgv")),
        "mdtv --kspace " + FEW_STEPS,
        "zigzag -o out/ --reference many/0.npy --metrics psnr",
        "degrade -o out/ --psf box:3 --sigma 0.1",
        "estimate-angle --scale 1",
        "evaluate many/0.npy",
    ],
)
def test_memory_does_not_grow_with_the_files(cli, command):
    Path("many").mkdir()
    for index in range(MANY):
        np.save(f"many/{index}.npy", PLANE + 0j if "kspace" in command else PLANE)
    cli(command, "many/0.npy")  # imports and caches
    growth = traced(cli, command, "many") - traced(cli, command, "many/0.npy")
    assert growth.max() < (MANY - 1) * PLANE.nbytes / 2


@pytest.mark.parametrize("command", ["deblur --psf box:3 --model tv", "denoise --model tv", "mdtv --balance 0.5"])
def test_a_stack_leaves_nothing_behind(cli, command):
    np.save("stack.npy", [PLANE] * MANY)
    cli(command, FEW_STEPS, "stack.npy")
    assert traced(cli, command, FEW_STEPS, "stack.npy")[1] < 2 * PLANE.nbytes


def test_choosing_a_weight_takes_less_memory_than_many_channels_do(cli):
    np.save("bands.npy", np.dstack([noised(STEP, 0.05, seed) for seed in range(48)]).astype(np.float32))
    call = "denoise bands.npy --channel-axis -1 -o out/ --model tv --max-iter 2"
    cli(call)
    assert traced(cli, call)[0] < 1.1 * traced(cli, call, "--weight 0.3")[0]
