"""A reader for each format, which returns signals, time zero, events and marks."""

import re
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from ...core.errors import InputError, describe
from ..stored import Stored
from .brainvision import companions, read_brainvision
from .cnt import read_cnt
from .curry import curry_files, read_curry
from .edf import read_edf, read_gdf
from .eeglab import read_eeglab, restore_events, signal_file
from .egi import read_egi_binary, read_mff
from .erplab import is_erpss, read_erp, read_erpss
from .fieldtrip import read_fieldtrip
from .mne_objects import from_mne

MAX_FILE_BYTES = 16 * 2**30
TABLES = (".csv", ".tsv", ".txt", ".parquet", ".pq")
_OPTIONAL = ("antio", "curryreader", "defusedxml", "mffpy")
# Those of MNE's warnings that say something was lost.
_LOSSES = re.compile(r"Number of records|Omitted \d+ annotation|Invalid tag")


def _read_fif(path: Path) -> Stored:
    """Try each kind, since file names do not always follow MNE's conventions."""
    import mne

    def read_epochs(path: Path) -> Any:
        return mne.read_epochs(path, preload=False).load_data()  # several times faster than at once

    readers = {"raw.fif": mne.io.read_raw_fif, "epo.fif": read_epochs, "ave.fif": mne.read_evokeds}
    errors = []
    for ending in sorted(readers, key=lambda ending: ending not in path.name):
        try:
            signal = readers[ending](path)
        except ValueError as error:
            errors.append(error)
        else:
            return from_mne(signal, path.name)
    raise errors[0]


_READERS: dict[str, Callable[[Path], Stored]] = {
    ".fif": _read_fif,
    ".set": read_eeglab,
    ".erp": read_erp,
    ".txt": read_erpss,
    ".vhdr": read_brainvision,
    ".mat": read_fieldtrip,
    ".gdf": read_gdf,
    ".cnt": read_cnt,
    ".raw": read_egi_binary,
    ".mff": read_mff,
    **dict.fromkeys((".edf", ".bdf"), read_edf),
    **dict.fromkeys((".cdt", ".dap", ".dat"), read_curry),
}
SIGNALS = tuple(ending for ending in _READERS if ending not in (".txt", ".dat"))


def extension(path: Path) -> str:
    """Return the suffix that tells the format, looking through ``.gz`` where that is read."""
    inner = Path(path.name.lower().removesuffix(".gz")).suffix
    return inner if inner in (".fif", *TABLES) else path.suffix.lower()


def is_table(path: Path) -> bool:
    return extension(path) in TABLES and not (extension(path) == ".txt" and is_erpss(path))


def read_signal(path: Path) -> Stored:
    """Read a file in any format but a table."""
    import mne

    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} is over the limit of {MAX_FILE_BYTES / 2**30:g} GB a file. "
                "Downsample it or split it into runs."
            )
        with mne.use_log_level("warning"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            stored = _READERS[extension(path)](path)
    except (InputError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{path.name} needs a file that is missing ({error}). Keep its files together."
        ) from error
    except Exception as error:  # A damaged file can fail anywhere in a reader, in any way.
        if absent := [name for name in _OPTIONAL if name in str(error) and not find_spec(name)]:
            raise InputError(
                f"{path.name} needs the package {absent[0]}. Install it with: "
                "pip install 'erpbench[formats]'"
            ) from None
        raise InputError(
            f"{path.name} cannot be read ({describe(error)}). "
            "Check that it is complete and in the format its name says, or export it again."
        ) from error
    losses = [str(warning.message) for warning in caught if _LOSSES.search(str(warning.message))]
    return stored.noting(*(f"{path.name}: {text}" for text in losses))


def read_object(source: Any, where: str) -> Stored:
    """Take one of MNE's objects."""
    import mne

    with mne.use_log_level("error"):
        stored = from_mne(source, where)
    return restore_events(stored, source) if type(source).__name__ == "EpochsEEGLAB" else stored


def other_files(path: Path) -> list[Path]:
    """Return the other files that may belong to a recording."""
    match extension(path):
        case ".set":
            usual = path.with_suffix(".fdt")
            return [usual if usual.exists() else signal_file(path)]
        case ".vhdr":
            return companions(path)
        case ".fif":
            numbered = (path.with_name(f"{path.stem}-{n}.fif") for n in count(1))
            return list(takewhile(Path.exists, numbered))
        case ".mff":
            return sorted(path.iterdir())
        case ".cdt" | ".dap" | ".dat":
            return curry_files(path)
        case ".cnt":
            return [path.with_suffix(".evt"), path.with_suffix(".seg")]
    return []
