from types import SimpleNamespace

import pytest

from erpbench.engine import progress


@pytest.fixture
def log(monkeypatch, capsys):
    """Finish 100 cells at a steady pace, by a false clock. Return the lines printed."""

    def log(seconds_each):
        clock = SimpleNamespace(monotonic=lambda: 0)
        monkeypatch.setattr(progress, "time", clock)
        with progress.observe(shown=True) as display:
            for done in range(101):
                clock.monotonic = lambda done=done: done * seconds_each
                display.count(done, 100)
        return capsys.readouterr().err.splitlines()

    return log


def test_a_short_run_logs_its_quarters(log):
    assert log(1) == [f"{n} of 100 done, about {100 - n} s left." for n in (25, 50, 75)]


def test_a_long_run_logs_every_few_minutes(log):
    lines = log(60)
    assert lines[0] == "3 of 100 done, about 97 min left."
    done = [int(line.split()[0]) for line in lines]
    assert max(b - a for a, b in zip(done, [*done[1:], 100], strict=True)) == 3


def test_a_log_names_the_phase_and_skips_a_brief_one(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    with progress.observe(shown=True) as display:
        display.phase("Reading")(1, 2)
        tick = display.phase("Fitting")
        clock.monotonic = lambda: 10
        tick(1, 2)
    assert capsys.readouterr().err == "Fitting: 1 of 2 done, about 10 s left.\n"
