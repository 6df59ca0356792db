"""Methods written in MATLAB or R, run by a program that stays open and exchanges files with us."""

import atexit
import os
import re
import shutil
import subprocess
import tempfile
import time
import tomllib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from ..core.arrays import Floats
from ..core.channels import channel_indices
from ..core.errors import InputError, unknown_name
from ..core.estimate import Estimate
from ..core.method import Context, Method
from ..core.trials import Subject
from .source import is_below

DRIVERS = Path(__file__).with_name("drivers")
# For each kind of file, the commands that can run its driver, in order of preference.
COMMANDS = {
    ".m": [
        ["matlab", "-batch", "erpbench_serve"],
        ["octave", "--no-window-system", "--no-history", "--quiet", "--eval", "erpbench_serve"],
    ],
    ".r": [["Rscript", "erpbench_serve.R"]],
}
_DECLARABLE = ("latency", "amplitude", "landmark", "needs_trials", "citation", "data_files")
_RESULTS = ("latency_ms", "amplitude_uv")
_IDLE_S = 600  # a driver that is left alone this long ends, in case we were killed


def _command(path: Path) -> list[str]:
    commands = COMMANDS[path.suffix.lower()]
    for name, *arguments in commands:
        if program := shutil.which(name):
            return [program, *arguments]
    names = " or ".join(command[0] for command in commands)
    raise InputError(f"{path.name} needs {names}. Install it, and put it on the PATH.")


class Program:
    """MATLAB, Octave or R, calling the function in one file. It starts when first needed."""

    def __init__(self, path: Path) -> None:
        self.path, self._command = path, _command(path)
        self._process: subprocess.Popen[bytes] | None = None
        self._used_at = 0.0
        atexit.register(self.close)

    def call(
        self, arrays: Mapping[str, Any], channels: tuple[str, ...]
    ) -> tuple[dict[str, Floats], float]:
        """Call the function. Return the fields of its result, and the CPU seconds that it took."""
        process = self._running()
        self._turn += 1
        with (self._folder / "numbers").open("wb") as file:
            for array in map(np.atleast_1d, arrays.values()):
                numbers = np.concatenate([[array.ndim], array.shape, array.ravel(order="F")])
                numbers.astype(np.float64).tofile(file)
        (self._folder / "names").write_bytes("\n".join([" ".join(arrays), *channels, ""]).encode())
        (self._folder / f"asked{self._turn}").touch()
        try:
            while not (self._folder / f"answered{self._turn}").exists():
                if process.poll() is not None:
                    raise InputError(
                        f"{Path(self._command[0]).stem} ended with status {process.returncode} "
                        f"while running {self.path.name}. The function must return, not quit."
                    )
                time.sleep(0.005)
        except BaseException:  # or it would go on with a subject that nobody waits for
            self.close()
            raise
        self._used_at = time.time()
        status, *lines = (self._folder / "answer").read_text("utf-8", "replace").splitlines()
        if status == "error":
            raise InputError(" ".join(lines))
        fields = (line.partition("\t") for line in lines)
        return {name: np.array(text.split(), float) for name, _, text in fields}, float(status)

    def _running(self) -> "subprocess.Popen[bytes]":
        fresh = time.time() - self._used_at < _IDLE_S / 2
        if self._process is None or self._process.poll() is not None or not fresh:
            self.close()
            self._folder = Path(tempfile.mkdtemp(prefix="erpbench-"))
            self._turn = 0
            told = {
                "ERPBENCH_PLUGIN": str(self.path),
                "ERPBENCH_EXCHANGE": str(self._folder),
                "ERPBENCH_IDLE_S": str(_IDLE_S),
                "TMPDIR": str(self._folder),
            }
            self._process = subprocess.Popen(
                self._command, cwd=DRIVERS, env=os.environ | told, stdin=subprocess.DEVNULL
            )
        return self._process

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None
            shutil.rmtree(self._folder, ignore_errors=True)


class Foreign(Method):
    """Base of the classes that ``wrap`` makes."""

    program: ClassVar[Program]

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        trials, component, template = subject.effect, context.component, context.template
        standard = subject.standard
        arrays = {
            "trials_uv": trials.data_uv,
            "standards_uv": trials.data_uv[:0] if standard is None else standard.data_uv,
            "times_ms": trials.times_ms,
            "measured": np.add(channel_indices(trials.channels, component.channels), 1),
            "window_ms": component.window_ms,
            "sign": component.sign,
            "template_uv": template.pick(trials.channels).data_uv,
            "template_times_ms": template.times_ms,
            "template_peak_ms": template.peak_ms,
            "seed": context.rng.integers(2**31 - 1),
        }
        result, cpu_s = self.program.call(arrays, trials.channels)
        # The program's time is the method's, though this process did not spend it.
        context._shared.saved_s += cpu_s
        return self._estimate(result, len(trials))

    def _estimate(self, result: Mapping[str, Floats], n_trials: int) -> Estimate:
        file = self.program.path.name
        for name in result:
            if name not in _RESULTS:
                raise unknown_name("field", name, _RESULTS, f"the result of {file}")
        per_trial = self.latency == "trial"
        n_wanted = n_trials if per_trial else 1
        for name in {"latency_ms", *result}:
            if (n_found := len(result.get(name, ()))) != n_wanted:
                raise InputError(
                    f"{file} returned {n_found} values of {name}, not {n_wanted}. Return one for "
                    'each trial, or declare latency = "subject" and return one in all.'
                )
        latency_ms, amplitude_uv = result["latency_ms"], result.get("amplitude_uv")
        if per_trial:
            return Estimate(trial_latency_ms=latency_ms, trial_amplitude_uv=amplitude_uv)
        amplitude = np.nan if amplitude_uv is None else amplitude_uv.item()
        return Estimate(latency_ms=latency_ms.item(), amplitude=amplitude)


def wrap(path: Path, text: str, module_name: str) -> ModuleType:
    """Make a module with the method for a file's function. Its first comment describes it."""
    if not re.fullmatch(r"[A-Za-z]\w*", path.stem, re.ASCII):
        raise InputError("name the file after its function, in letters, digits and underscores.")
    declared: dict[str, Any] = {}
    for line in re.findall(r"^\s*[%#]+ *erpbench:(.*)$", text, re.MULTILINE):
        try:
            declared |= tomllib.loads(line.strip())
        except tomllib.TOMLDecodeError:
            raise InputError(
                f'cannot read "erpbench:{line}". Write it as in erpbench: latency = "subject".'
            ) from None
    for name in declared:
        if name not in _DECLARABLE:
            raise unknown_name("attribute", name, _DECLARABLE)
    comments = re.findall(r"^\s*[%#]+ *(?! |erpbench:)(\w.*)$", text, re.MULTILINE)
    declared |= {"name": path.stem, "program": Program(path), "__module__": module_name}
    declared["__doc__"] = comments[0].strip() if comments else ""
    module = ModuleType(module_name)
    vars(module)[path.stem] = type(path.stem, (Foreign,), declared)
    return module


def files_used(text: str, folder: Path, suffix: str) -> list[Path]:
    """List what MATLAB or R code may use in its folder: functions, and paths in quotes."""
    names = [*re.findall(r"'(?=([^'\n]{1,200})')", text), *re.findall(r'"([^"\n]{1,200})"', text)]
    if suffix == ".m":
        names += [f"{name}.mat" for name in names]
        for word in set(re.findall(r"[A-Za-z]\w{0,62}", text)):
            names += [f"{word}.m", f"private/{word}.m", f"+{word}", f"@{word}"]
    found = []
    for name in filter(is_below, map(Path, names)):
        if os.path.isdir(folder / name):  # noqa: PTH112  (never raises for odd text)
            found += [p for p in (folder / name).rglob("*") if p.suffix.lower() == suffix]
        elif os.path.isfile(folder / name):  # noqa: PTH113
            found.append(folder / name)
    return found
