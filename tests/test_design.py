"""The core's shape: who may import whom, that the solvers agree, and that priors reach every problem."""

import ast
import doctest
from pathlib import Path

import numpy as np
import pytest
from scenes import noised, psnr
from scipy import ndimage

import dtvcli
from dtvcli import cli
from dtvcli.core.base.filters import gaussian
from dtvcli.core.base.fourier import Fourier
from dtvcli.core.base.grid import tiles
from dtvcli.core.priors.models import Model, offered
from dtvcli.core.solvers.admm import Admm
from dtvcli.core.solvers.linear import ConjugateGradients
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.coils import Sense
from dtvcli.core.terms.kspace import KSpace, to_kspace
from dtvcli.restore.degrade import radial_mask

ROOT = Path(dtvcli.__file__).parent
ORDER = [
    "cli",
    "run",
    "files",
    "restore",
    "analysis",
    "learned",
    "solvers",
    "terms",
    "priors",
    "metrics",
    "base",
    "kernels",
]
RANDOM = np.random.default_rng(0)
GRAIN = 0.5 + 0.2 * np.sin(np.tensordot([0.6 * 0.75**0.5, 0.3], np.indices((96, 96)), 1))


def folder(module):
    return next((part for part in module.split(".")[1:3] if part in ORDER), None)


def test_imports_go_down_the_list():
    for path in ROOT.rglob("*.py"):
        own = folder(".".join(path.relative_to(ROOT.parent).parts))
        allowed = ORDER[ORDER.index(own) :] if own else ORDER
        allowed = {"files": ["files", "base"], "terms": ["terms", "base", "kernels"]}.get(own, allowed)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dtvcli"):
                for name in node.names:
                    assert folder(f"{node.module}.{name.name}") in [*allowed, None], (path, node.module)


SAMPLED = RANDOM.random((15, 18)) < 0.6
KSPACE = SAMPLED * to_kspace(RANDOM.random((1, 15, 18)))


def test_conjugate_gradients_reach_the_minimiser_that_division_does():
    one_coil = Sense(KSPACE, SAMPLED, np.ones((1, 1, 15, 18), np.complex64))
    solvers = Admm(KSpace(KSPACE, SAMPLED)), Admm(one_coil, ConjugateGradients(one_coil))
    exact, found = (each.solve(Model("tv"), 0.02, Stop(1e-5, 2000)) for each in solvers)
    assert found[1].converged and np.abs(found[0] - exact[0]).max() < 2e-3


def test_a_denoiser_that_is_a_proximal_step_plugs_in_and_finds_its_minimiser():
    term, ridge = KSpace(KSPACE, SAMPLED), 0.3
    schedule = [(rho, lambda values, rho=rho: values / np.float32(1 + ridge / rho)) for rho in np.linspace(1, 0.5, 40)]
    np.testing.assert_allclose(Admm(term).plug_and_play(schedule)[0], term.start / (1 + ridge), atol=1e-4)


def test_volumes_are_transformed_and_filtered_as_the_libraries_do():
    volume = RANDOM.random((2, 6, 7, 10), np.float32)
    fourier = Fourier(volume.shape[1:])
    np.testing.assert_allclose(fourier.forward(volume), np.fft.rfftn(volume, axes=(1, 2, 3), norm="ortho"), atol=1e-5)
    np.testing.assert_allclose(fourier.inverse(fourier.forward(volume)), volume, atol=1e-5)
    expected = ndimage.gaussian_filter(volume[0], (1, 2, 0.6), truncate=3.5)
    np.testing.assert_allclose(gaussian(volume[0], (1, 2, 0.6)), expected, atol=1e-5)


def test_tiles_cover_a_volume_once():
    counts = np.zeros((9, 20, 31))
    for tile in tiles(counts.shape, (4, 8, 16), (1, 2, 3)):
        counts[tile.outer][tile.inner] += 1
    assert (counts == 1).all()


@pytest.mark.parametrize(
    ("command", "problem", "default"), [("deblur", "blur", "adaptive"), ("mdtv", "kspace", "mdtv")]
)
def test_the_help_offers_what_the_table_does(command, problem, default):
    (option,) = (each for each in cli.main.commands[command].params if each.name == "model")
    assert sorted(option.type.choices) == sorted(offered(problem, default))


def test_a_direction_helps_against_blur():
    seen = noised(ndimage.gaussian_filter(GRAIN, 1.5), 0.03)
    plain, directed = (dtvcli.deblur(seen, "gaussian:1.5", model=model) for model in ("tv", "dtv"))
    assert abs(directed.parameters["angle"] - 30) < 2 and psnr(directed.image, GRAIN) > psnr(plain.image, GRAIN) + 1


@pytest.mark.parametrize("model", ["dtv", "adaptive"])
def test_a_direction_helps_in_kspace(model):
    seen = radial_mask(GRAIN.shape, 30) * to_kspace(noised(GRAIN, 0.02))
    plain, directed = (abs(dtvcli.mdtv(seen, kspace=True, model=name).image) for name in ("tv", model))
    assert psnr(directed, GRAIN) > psnr(plain, GRAIN) + 0.5


def test_python_tunes_the_weight_against_a_reference():
    seen = noised(GRAIN, 0.1)
    best = dtvcli.denoise(seen, model="tv", weight="best", reference=GRAIN)
    for factor in (0.7, 1.4):
        other = dtvcli.denoise(seen, model="tv", weight=factor * best.parameters["weight"])
        assert psnr(best.image, GRAIN) > psnr(other.image, GRAIN)
    with pytest.raises(dtvcli.OptionError, match="reference"):
        dtvcli.denoise(seen, weight="best")


@pytest.mark.parametrize("name", [name for name in dtvcli.__all__ if name.islower()])
def test_each_public_function_has_an_example_that_runs(name):
    function, runner = getattr(dtvcli, name), doctest.DocTestRunner()
    (test,) = doctest.DocTestFinder().find(function, extraglobs={"dtvcli": dtvcli, "np": np})
    assert test.examples and not runner.run(test).failed
