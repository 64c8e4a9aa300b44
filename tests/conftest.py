import json
from dataclasses import dataclass

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from dtvcli.cli import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)  # fmt: skip
settings.load_profile("seeded")


@dataclass
class Outcome:
    status: int
    stdout: bytes
    stderr: str

    @property
    def report(self):
        return json.loads(self.stdout, parse_constant=pytest.fail)

    @property
    def result(self):
        (only,) = self.report["results"]
        return only

    @property
    def error(self):
        (line,) = [line for line in self.stderr.splitlines() if line.startswith("error: ")]
        return line


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in an empty folder, and checks its exit status. Strings are split at spaces; lists are not."""
    monkeypatch.chdir(tmp_path)

    def run(*parts, status=0, stdin=None):
        words = [word for part in parts for word in (part.split() if isinstance(part, str) else part)]
        done = CliRunner().invoke(main, words, input=stdin, catch_exceptions=False)
        assert "unexpectedly" not in done.stderr
        assert status is None or done.exit_code == status, done.stderr
        return Outcome(done.exit_code, done.stdout_bytes, done.stderr)

    return run


@pytest.fixture
def copy(cli):
    """Takes a file through the whole pipeline with nothing to change."""
    return lambda source, target, *more, **options: cli(
        "denoise", [source, "-o", target], "--model tv --weight 0", *more, **options
    )
