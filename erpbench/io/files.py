"""The recordings that a path or a pattern such as ``{subject}_{run}.set`` stands for."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ..core.errors import InputError
from . import bids
from .formats import SIGNALS, TABLES, extension, is_table, other_files
from .labels import natural_order, some_of
from .tables.layouts import holds_eeg
from .tables.text import read_headings

_AMPLIFIERS = (".cnt", ".raw", ".mff", ".cdt", ".dap", ".gdf")
_HEADERS = {".fdt": ".set", ".eeg": ".vhdr", ".dat": ".vhdr", ".vmrk": ".vhdr"}
_PARTS = (*_HEADERS, ".dpa", ".dpo", ".cef", ".ceo", ".rs3", ".evt", ".seg")
_MAX_NAMED = 50
_OTHER_FIF = re.compile(r"[-_](ica|cov|trans|fwd|inv|eve|proj|annot|src|bem|sol)\.fif(\.gz)?$")
_FORMATS = (
    "FIF, EEGLAB .set, ERPLAB .erp, BrainVision .vhdr, EDF, BDF, GDF, .cnt, EGI .raw or .mff, "
    "Curry .cdt, FieldTrip .mat, CSV, TSV or Parquet"
)
_FIELD = re.compile(r"\{([A-Za-z]\w*)\}")
_PIECE = re.compile(r"(\{[A-Za-z]\w*\}|\*)")
_PERSON = "(?i:sub|subj|subject|participant|pp|vp)"
Fields = dict[str, str]


def stem(path: Path) -> str:
    """Return a file's name without its extension or MNE's ending, such as ``-epo``."""
    name = path.name[: path.name.lower().rindex(extension(path))]
    return re.sub(r"(?<=.)[-_](epo|ave|raw)$", "", name) if extension(path) == ".fif" else name


def expand(path: Path, task: str | None = None) -> tuple[list[Path], list[str]]:
    """Return the recordings that a path stands for, and notes that name what else it holds."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    if not _is_folder(path):
        _check_format(path)
        return [path], []
    if found := bids.recordings(path, task):
        return _in_order(found), _skipped({"in no known format": bids.unread(path)})
    for pattern in ("*", "*/*"):
        visible = _in_order(file for file in path.glob(pattern) if not _is_hidden(file, path))
        files = [file for file in visible if _could_be_recording(file)]
        tables = [file for file in files if is_table(file) and not _holds_eeg(file)]
        if found := [file for file in files if file not in tables]:
            copies = _other_stages(found)
            found = [file for file in found if file not in copies]
            others = _others(visible, [*found, *copies])
            below = [file for folder in others if folder.is_dir() for file in folder.glob("*")]
            below = [f for f in below if extension(f) in SIGNALS and "-ave" not in f.name]
            skipped = {
                "having no column of times": tables,
                "as other stages of the same study (name them to read them)": copies,
                "in no known format": [file for file in others if not file.is_dir()],
                "in a folder below the recordings": below,
            }
            return found, _skipped(skipped)
    held = ", ".join(file.name for file in _in_order(path.iterdir())[:5]) or "nothing"
    raise InputError(
        f"{path} holds no recording (it has {held}). Give a folder of {_FORMATS} files, or BIDS."
    )


def _other_stages(files: list[Path]) -> list[Path]:
    """Return the amplifier's files and ERPLAB's averages that lie beside converted data."""
    averages = [f for f in files if extension(f) in (".erp", ".txt") and not is_table(f)]
    originals = [file for file in files if extension(file) in _AMPLIFIERS]
    usual = {_person(file) for file in files if file not in (*averages, *originals)}
    copies = [file for file in originals if _person(file) in usual]
    return [*copies, *(averages if len(averages) < len(files) else [])]


def _person(file: Path) -> str:
    """Return the name up to the end of its first number: s01 for s01_filtered.set."""
    return re.sub(r"(?<=\d)\D.*|\..*", "", file.name.casefold())


def _others(visible: list[Path], recordings: list[Path]) -> list[Path]:
    """Return what is in no known format, and is not a part of one of the recordings."""
    stems = tuple(f"{file.stem}." for file in recordings)
    own = {part for file in recordings if extension(file) == ".vhdr" for part in other_files(file)}
    own |= {f for f in visible if f.name.startswith(stems) and f.suffix.lower() in _PARTS}
    return [f for f in visible if f not in own and extension(f) not in (*SIGNALS, *TABLES)]


def _in_order(files: Iterable[Path]) -> list[Path]:
    return sorted(files, key=lambda file: natural_order(file.as_posix()))


def _is_folder(path: Path) -> bool:
    """EGI's .mff is a folder that is one recording."""
    return path.is_dir() and extension(path) != ".mff"


def _skipped(groups: dict[str, list[Path]]) -> list[str]:
    names = {why: [file.name for file in files] for why, files in groups.items() if files}
    return [f"files skipped, {why}: {some_of(names[why], _MAX_NAMED)}" for why in names]


def _check_format(path: Path) -> None:
    suffix = extension(path)
    if suffix == ".mff" or (suffix == ".dat" and path.with_suffix(".dap").exists()):
        return
    if suffix in _HEADERS:
        raise InputError(
            f"{path.name} is only part of a recording. Give its {_HEADERS[suffix]} file instead."
        )
    if suffix not in (*SIGNALS, *TABLES):
        raise InputError(f"{path.name} is in an unknown format. Export it as {_FORMATS}.")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty. Copy or export it again.")


def _is_hidden(file: Path, folder: Path) -> bool:
    return any(part.startswith((".", "~$")) for part in file.relative_to(folder).parts)


def _could_be_recording(file: Path) -> bool:
    if _is_folder(file) or _OTHER_FIF.search(file.name):
        return False
    # MNE continues a large x.fif in x-1.fif, and reads them together.
    whole = file.with_name(re.sub(r"(?<=raw|epo|eeg)-\d+\.fif$", ".fif", file.name))
    return extension(file) in (*SIGNALS, *TABLES) and (whole == file or not whole.exists())


def _holds_eeg(file: Path) -> bool:
    try:
        return holds_eeg(read_headings(file))
    except (OSError, EOFError, ValueError):
        # Reading a damaged table in earnest will say what is wrong. Text files are often notes.
        return extension(file) != ".txt"


def is_pattern(path: Path) -> bool:
    return bool(_FIELD.search(str(path))) and not path.exists()


def match_pattern(pattern: Path) -> dict[Path, Fields]:
    """Return the files that fit, in order, with the text that each field stands for."""
    text = pattern.as_posix()
    if "subject" not in _FIELD.findall(text):
        raise InputError(f"the pattern {text} has no {{subject}}. Put it where the name is.")
    pieces = _PIECE.split(text)
    wild = "".join("*" if i % 2 else glob.escape(piece) for i, piece in enumerate(pieces))
    names = glob.glob(re.sub(r"\*+", "*", wild))  # noqa: PTH207  (the pattern may be absolute)
    files = sorted((Path(name).as_posix() for name in names), key=natural_order)
    short, long = (_fields_of(files, pieces, lazy) for lazy in ("?", ""))
    if not short:
        raise InputError(f"no file fits the pattern {text}. Check the path and the spelling.")
    if short != long and not _is_wrong(long, short):
        file = next(file for file in short if short[file] != long[file])
        raise InputError(
            f"the pattern {text} fits {file.name} in two ways: {short[file]} and {long[file]}. "
            "Write more of the name into the pattern, as in '{subject}_run{run}.set'."
        )
    if nobody := [f["subject"] for f in short.values() if re.fullmatch(_PERSON, f["subject"])]:
        raise InputError(
            f"the pattern {text} gives the subject {nobody[0]!r}, which is nobody's "
            "name. Write that word into the pattern, before {subject}."
        )
    return short


def _fields_of(files: list[str], pieces: list[str], lazy: str) -> dict[Path, Fields]:
    parts = []
    for index, piece in enumerate(pieces):
        if not index % 2:
            parts.append(re.escape(piece))
        elif piece == "*":
            parts.append(f"[^/]*{lazy}")
        else:
            name = piece[1:-1]
            # The number in sub_01 belongs to the word before it.
            start = rf"(?:(?:{_PERSON}|[sSpP])[-_ ](?=\d))?" if name == "subject" else ""
            first = f"(?P<{name}>{start}[^/]+{lazy})"
            parts.append(f"(?P={name})" if piece in pieces[:index] else first)
    found = (re.fullmatch("".join(parts), file) for file in files)
    return {Path(match[0]): match.groupdict() for match in found if match}


def _is_wrong(long: dict[Path, Fields], short: dict[Path, Fields]) -> bool:
    """Say whether the files themselves refute the reading in which earlier fields are longer.

    It does so with the subjects s01 and s01_no, from s01_go and s01_no_go. If the other reading
    numbers the subjects, this one is wrong too where it adds nobody, or has a field with one value.
    """
    longer, shorter = (pd.DataFrame(list(reading.values())) for reading in (long, short))
    moved = longer["subject"] != shorter["subject"]
    if shorter["subject"][moved].isin(longer["subject"]).any():
        return True
    numbered = shorter["subject"].str.contains(r"\d$").all() and shorter["subject"].nunique() > 1
    complete = shorter.nunique().prod() == len(shorter)
    same_people = longer["subject"].nunique() == shorter["subject"].nunique()
    return bool(numbered and (same_people or (complete and longer.nunique().min() == 1)))


def data_files(path: Path) -> list[Path]:
    """Return a recording and the files that are read with it."""
    files = [path, *other_files(path), *bids.sidecars(path)]
    return list(dict.fromkeys(file for file in files if file.is_file()))
