"""Parallel MRI, on simulated coils whose maps are known."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scenes import psnr, rms
from skimage import data

import dtvcli
from dtvcli.core.base.arrays import real_channels
from dtvcli.core.terms.coils import Sense
from dtvcli.core.terms.kspace import from_kspace, to_kspace

Y, X = np.meshgrid(np.linspace(-1, 1, 63), np.linspace(-1, 1, 50), indexing="ij")
INSIDE = np.hypot(Y, X) < 0.85
HEAD = (0.2 + 0.8 * data.camera()[::8, 60:460:8][:63] / 255) * INSIDE


def ring(count):
    turns = np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = turns / (X + 1j * Y - 1.5 * turns)
    return maps / np.linalg.norm(maps, axis=0)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def rows(height, step=3, centre=16):
    offsets = np.arange(height)[:, None] - height // 2
    return (offsets % step == 0) | (abs(offsets + 0.5) < centre / 2)


MAPS = ring(6)
FULL = (to_kspace(MAPS * HEAD * np.exp(2j * X)) + 0.003 * normal(*MAPS.shape)).astype(np.complex64)
SEEN = FULL * rows(63)


def recovered(seen=SEEN, **options):
    return dtvcli.mdtv(seen, kspace=True, **options)


def quality(result):
    return psnr(abs(result.image)[INSIDE], HEAD[INSIDE])


def write_cfl(name, values):
    """`values` has BART's axes."""
    values.astype("<c8").ravel("F").tofile(f"{name}.cfl")
    Path(f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, values.shape))}\n")


def read_cfl(name):
    sizes = Path(f"{name}.hdr").read_text().splitlines()[1].split()
    return np.fromfile(f"{name}.cfl", "<c8").reshape([int(size) for size in sizes], order="F")


@pytest.mark.parametrize("sampled", [rows(7, 2, 2), rows(10, 3, 2).T, normal(7, 10).real > 0, True])
@pytest.mark.parametrize("sets", [1, 2])
def test_the_normal_operator_and_the_start_are_those_of_the_definition(sampled, sets):
    sampled, maps, image = np.broadcast_to(sampled, (7, 10)), normal(sets, 3, 7, 10), normal(sets, 7, 10, seed=2)
    measured = sampled * to_kspace(np.einsum("schw,shw->chw", maps, image))
    expected = real_channels(np.einsum("schw,chw->shw", maps.conj(), from_kspace(measured)))
    term = Sense(measured, sampled, maps)
    np.testing.assert_allclose(term.normal(real_channels(image)), expected, atol=1e-4)
    np.testing.assert_allclose(term.start, expected, atol=1e-4)


def test_no_weight_is_plain_least_squares():
    maps, sampled = normal(4, 6, 5), rows(6, 2, 0)
    maps /= np.linalg.norm(maps, axis=0)
    image = normal(6, 5, seed=2)
    seen = sampled * to_kspace(maps * image)
    assert rms(recovered(seen, coils=maps, weight=0, tol=1e-7, max_iter=2000).image, image) < 1e-3


def test_estimated_maps_are_the_true_ones():
    cosines = abs((recovered().coils.conj() * MAPS).sum(axis=0))[INSIDE]
    assert cosines.mean() > 0.999 and cosines.min() > 0.99


@pytest.mark.skipif(not shutil.which("bart"), reason="needs BART")
def test_maps_agree_with_barts_and_its_files_are_taken(cli):
    write_cfl("seen", (to_kspace((MAPS * HEAD)[:, 1:]) * rows(62, 2, 24)).transpose(1, 2, 0)[:, :, None])
    subprocess.run(["bart", "ecalib", "seen", "theirs"], check=True, capture_output=True)
    cli("mdtv seen.cfl --kspace -o own.npy --save-coils ours.cfl")
    cli("mdtv seen.cfl --kspace -o given.npy --coils theirs.cfl")
    cosines = abs((read_cfl("ours").squeeze().conj() * read_cfl("theirs").squeeze()[..., 0]).sum(axis=-1))
    assert cosines[INSIDE[1:]].mean() > 0.995
    assert rms(abs(np.load("own.npy"))[INSIDE[1:]], abs(np.load("given.npy"))[INSIDE[1:]]) < 0.02


@pytest.mark.parametrize("model", ["mdtv", "hdtv", "tv", "tgv", "dtv", "adaptive"])
def test_every_prior_unfolds_at_any_scale(model):
    small, large = (recovered(SEEN * np.float32(gain), model=model) for gain in (1e-20, 1e20))
    assert rms(abs(small.image) * 1e20, abs(large.image) / 1e20) < 1e-3 and not small.warnings
    assert psnr(abs(small.image[INSIDE]) * 1e20, HEAD[INSIDE]) > quality(recovered(weight=0)) + 8


def test_given_maps_keep_the_images_scale_and_phase():
    result = recovered(coils=2j * MAPS, model="adaptive")
    assert rms(2j * result.image[INSIDE], (HEAD * np.exp(2j * X))[INSIDE]) < 0.03


def test_a_noisy_or_dead_coil_does_little_harm():
    noisy, dead = SEEN.copy(), SEEN.copy()
    noisy[0] += 0.1 * normal(63, 50) * rows(63)
    dead[0] = 0
    assert quality(recovered(noisy, keep_samples=False)) > quality(recovered()) - 4
    rest = HEAD * np.linalg.norm(MAPS[1:], axis=0)
    assert psnr(abs(recovered(dead).image)[INSIDE], rest[INSIDE]) > quality(recovered()) - 4


def test_compressing_many_coils_loses_nothing(monkeypatch):
    seen = (to_kspace(ring(20) * HEAD) + 0.003 * normal(20, 63, 50)) * rows(63)
    result = recovered(seen)
    monkeypatch.setattr("dtvcli.restore.mri.coils.MOST_COILS", 20)
    assert result.coils.shape == (20, 63, 50) and quality(result) > quality(recovered(seen)) - 0.3


def test_a_given_weight_uses_no_maps_and_a_report_replays():
    assert recovered(weight=0.002, max_iter=8).parameters["coils"] == "joint"
    for model in ("mdtv", "adaptive"):
        first = recovered(model=model)
        np.testing.assert_allclose(dtvcli.mdtv(SEEN, **first.parameters).image, first.image, atol=1e-4)


def test_a_full_scan_is_denoised():
    noisy = FULL + 0.03 * normal(*FULL.shape, seed=3)
    assert quality(recovered(noisy)) > quality(recovered(noisy, weight=0)) + 1


@pytest.mark.parametrize("model", ["mdtv", "adaptive"])
def test_the_smallest_full_scan_is_recovered(model):
    small = FULL[:, 27:36, 21:30]
    clean = np.linalg.norm(from_kspace(small), axis=0)
    assert rms(abs(recovered(small, model=model).image), clean) < 0.5 * clean.mean()


def test_a_head_larger_than_the_field_of_view_is_named_and_recovered():
    images = from_kspace(FULL)
    folded = images[:, 10:52].copy()
    folded[:, :11] += images[:, 52:]
    folded[:, -10:] += images[:, :10]
    seen, clean = to_kspace(folded) * rows(42, 2), np.linalg.norm(folded, axis=0)
    result = recovered(seen)
    assert "field of view" in result.warnings[0]
    assert rms(abs(result.image), clean) < rms(recovered(seen, weight=0).image, clean) / 2


def test_what_gives_no_maps_is_named():
    colours = to_kspace(np.moveaxis(data.astronaut()[::8, ::8] / 255, -1, 0))
    for seen, words in ((FULL * rows(63, 2, 0), "fully sampled centre"), (colours, "one object")):
        result = recovered(seen, max_iter=4)
        assert words in result.warnings[0] and result.coils is None
        with pytest.raises(dtvcli.DataError, match=words):
            recovered(seen, coils="espirit")
    assert "do not explain" in recovered(coils=MAPS[::-1], max_iter=20).warnings[0]


def test_mistaken_axes_are_named():
    with pytest.raises(dtvcli.DataError, match="--channel-axis -1"):
        recovered(np.moveaxis(SEEN, 0, -1))
    np.testing.assert_allclose(recovered(np.moveaxis(SEEN, 0, -1), channel_axis=-1).image, recovered().image, atol=1e-4)
    deep = np.fft.fftshift(np.fft.fft(np.stack([SEEN] * 8, axis=1) + 1e-3, axis=1), axes=1)
    assert any("axis of k-space" in text for text in recovered(deep, weight=0).warnings)


@pytest.mark.parametrize("axis", [2, 13])
def test_slices_of_a_cfl_are_each_recovered_on_their_own(cli, axis):
    slices = [SEEN, 0 * SEEN, 50 * FULL[::-1] * rows(63, 2)]
    values = np.stack(slices, axis=-1).transpose(1, 2, 0, 3).reshape(63, 50, 1, 6, *[1] * 9, 3).swapaxes(axis, 13)
    write_cfl("in", values)
    assert "no samples" in cli("mdtv in.cfl --kspace -o out.cfl --save-coils maps.cfl").stderr
    cli("mdtv in.cfl --kspace -o again.npy --coils maps.cfl --jobs 1")
    assert read_cfl("out").shape[axis] == 3
    found = np.moveaxis(read_cfl("out").squeeze(), -1, 0)
    assert not found[1].any()
    for index in (0, 2):
        alone = abs(recovered(slices[index]).image)
        assert rms(abs(found[index]), alone) < 1e-4 * alone.max()
        assert rms(abs(np.load("again.npy")[index]), alone) < 0.01 * alone.max()


def test_degrade_skips_rows_of_a_scan_or_of_a_picture(cli):
    np.save("full.npy", FULL)
    np.save("head.npy", HEAD)
    result = cli("degrade full.npy -o under.npy --kspace --accelerate 3:16").result
    assert result["parameters"]["accelerate"] == "3:16" and not result["warnings"]
    np.testing.assert_array_equal(np.load("under.npy"), SEEN)
    cli("degrade under.npy -o noisy.npy --kspace --sigma 0.1")
    np.testing.assert_array_equal(np.load("noisy.npy") != 0, SEEN != 0)
    cli("degrade head.npy -o one.npy --accelerate 4")
    np.testing.assert_allclose(np.load("one.npy"), to_kspace(HEAD) * rows(63, 4, 24), atol=1e-9)
    assert "--kspace" in cli("degrade full.npy -o wrong.npy --accelerate 2").result["warnings"][0]


def test_degrade_blurs_a_volume_in_depth(cli):
    spot = np.zeros((17, 16, 16))
    spot[8, 8, 8] = 1
    np.save("spot.npy", spot)
    cli("degrade spot.npy -o out.npy --volume --psf gaussian:1.5,1,1")
    assert np.load("out.npy").sum(axis=(1, 2)) @ (np.arange(17) - 8) ** 2 == pytest.approx(1.5**2, 0.03)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("mdtv --kspace --volume", "one by one"),
        ("mdtv --coils espirit", "only to k-space"),
        ("mdtv --save-coils maps.npy", "only to k-space"),
        ("mdtv --kspace --coils esprit", "espirit, joint"),
        ("mdtv --kspace --coils absent.npy", "absent.npy"),
        ("mdtv --kspace --coils joint --keep-samples", "maps"),
        ("degrade --accelerate 0", "R:CENTRE"),
        ("degrade --accelerate 2 --radial-lines 9", "both"),
        ("degrade --kspace --psf box:3", "not to k-space"),
    ],
)
def test_calls_that_make_no_sense(cli, call, words):
    np.save("in.npy", SEEN)
    assert words in cli(call, "in.npy -o out.npy", status=2).error


def test_maps_of_another_shape_are_refused():
    with pytest.raises(dtvcli.DataError, match="needs"):
        recovered(coils=MAPS[:5])
