"""Tables as people, Windows and spreadsheets save them."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, describe
from ..columns import CONDITION, ITEM, ROW_NAMES, SUBJECT, TRIAL_NUMBER, as_text, column_key
from ..stored import require_real

MISSING = ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "#N/A", "<NA>", "NULL"]
_NUMBER = r"[+-]?(?:(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?|[iI]nf)"
# For each decimal mark: the numbers that are written with it, thousands grouped or not.
_WRITTEN = {
    ".": r"[+-]?(?:(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?(?:[eE][+-]?\d+)?|[iI]nf)",
    ",": r"[+-]?(?:(?:[1-9]\d{0,2}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][+-]?\d+)?|[iI]nf)",
}
MAX_TABLE_BYTES = 4 * 2**30
_HEAD_BYTES = 2**20
_Rows = list[tuple[list[str], int]]  # Cells, and the line on which the row ends.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    skip: int
    names: list[str]
    decimal: str | None
    prose: bool


def read_table(path: str | Path, labels: Sequence[str] = ()) -> pd.DataFrame:
    """Read CSV, TSV or Parquet, gzipped or not, whatever its delimiter and decimal mark.

    Title rows, empty rows and columns without a heading are dropped, and cells are trimmed.
    The subject column stays text, so that ``007`` keeps its zeros. Conditions, items and other
    ``labels`` become numbers only if no spelling that matters is lost, as that of 1.10 would be.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        content = _content(path)
        if content.startswith(b"PAR1"):
            return tidy(pd.read_parquet(io.BytesIO(content)), path.name, labels=labels)
        return _parse(content, path.name, labels)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(
            f"{path.name} cannot be read as a table ({describe(error)}). Export it again as CSV."
        ) from error


def read_headings(path: Path) -> list[str]:
    """Return a table's column names without reading all of it; none if it is prose."""
    head = _content(path, _HEAD_BYTES)
    if head.startswith(b"PAR1"):
        import pyarrow.parquet

        whole = io.BytesIO(_content(path)) if path.suffix == ".gz" else path
        return list(pyarrow.parquet.read_schema(whole).names)
    dialect = _dialect(_as_utf8(head, path.name, "replace"), path.name)
    return [] if dialect.prose and ".txt" in path.name.lower() else dialect.names


def _content(path: Path, size: int | None = None) -> bytes:
    too_large = InputError(
        f"{path.name} is over the limit of {MAX_TABLE_BYTES / 2**30:g} GB a table. "
        "Split it into one file for each subject."
    )
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise too_large
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    content = io.BytesIO()
    with gzip.open(path) if zipped else path.open("rb") as stream:
        while chunk := stream.read(size or 2**24):
            if size:
                return chunk
            content.write(chunk)
            if content.tell() > MAX_TABLE_BYTES:
                raise too_large
    return content.getvalue()


def _as_utf8(content: bytes, where: str, errors: str = "strict") -> bytes:
    """Decode as the byte-order mark says, or else as UTF-16, UTF-8 or Windows-1252."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{where} is a spreadsheet or a zip archive. Save the table as CSV.")
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if not encoding and max(even, odd) > len(content[:200]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding or not content.isascii():
        # Text in Windows-1252 holds nothing that is valid UTF-8 beyond ASCII.
        encoding = encoding or ("cp1252" if content.decode(errors="ignore").isascii() else "utf-8")
        try:
            content = content.decode(encoding, errors).lstrip("\ufeff").encode()
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{where}, line {line}: the text is in several encodings, or in an unknown one. "
                "Save it with the encoding UTF-8."
            ) from None
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _times_in_a_column(content: bytes) -> bytes:
    """Transpose EEGLAB's export of epochs end to end, whose row of times repeats itself."""
    found = re.match(rb"(?i) *(?:time)?([\t,;])(-?\d[\d.]*)\1(?:[-\d.]+\1)+?\2\1", content)
    if not found:
        return content
    lines = filter(bytes.strip, content.splitlines())
    rows = [line.rstrip(found[1] + b" ").split(found[1]) for line in lines]
    rows[0][0] = b"Time"
    return b"\n".join(map(found[1].join, zip(*rows, strict=True)))


def _dialect(head: bytes, where: str) -> _Dialect:
    """Work out from the first lines how a table is written."""
    text = head.decode(errors="replace")
    if "\0" in text:
        raise InputError(f"{where} is not a text table. Export it as CSV, TSV or Parquet.")
    lines = io.StringIO(text, newline=None).readlines()
    lines = (lines[:-1] or lines if len(head) == _HEAD_BYTES else lines)[:200]
    # The delimiter is the one that splits most rows alike. The comma may be the decimal mark, so
    # it loses a tie.
    splits = {delimiter: _split(lines, delimiter) for delimiter in "\t;|, "}
    delimiter = max(splits, key=lambda mark: _rows_alike(*splits[mark]))
    rows, width = splits[delimiter]
    if not rows:
        raise InputError(f"{where} is empty. Export it again.")
    filled = [sum(map(bool, row)) for row, _ in rows]
    usual = sorted(filled)[len(filled) // 2]
    start = next(i for i, n in enumerate(filled) if n >= max(min(2, usual), 0.7 * usual))
    names, skip = rows[start]
    body = [row for row, _ in rows[start + 1 :]]
    if len(names) == width - 1 and any(row[-1] for row in body if len(row) == width):
        firsts = [row[0] for row in body]
        if len(set(firsts)) == len(firsts):
            names = ["", *names]  # R gives its row names no heading.
    numbers = [cell for row in body for cell in row if re.fullmatch(_NUMBER, cell)]
    full = [row for row in body if len(row) >= len(names) - 1]
    counts = [
        sum(bool(re.fullmatch(_NUMBER, cell.replace("−", "-"))) for cell in row) for row in full
    ]
    prose = sum(count >= 2 for count in counts) <= len(body) / 2
    decimal = _decimal_mark(pd.Series(numbers, dtype="str"))
    return _Dialect(delimiter, skip, names, decimal, prose)


def _split(lines: list[str], delimiter: str) -> tuple[_Rows, int]:
    """Return the rows that are not blank, and the usual number of cells in a row of data."""
    trimmed = [line.strip() for line in lines] if delimiter == " " else lines
    width = max((line.count(delimiter) for line in trimmed[-3:]), default=0)
    trimmed = [
        line.replace('"', "") if line.count('"') % 2 and line.count(delimiter) >= width else line
        for line in trimmed
    ]
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    except csv.Error:  # Under the wrong delimiter, a wide row is one overlong cell.
        return [], 0
    rows = [(row, line) for row, line in rows if any(row)]
    widths = Counter(len(row) for row, _ in rows[len(rows) // 2 :])
    return rows, widths.most_common(1)[0][0] if widths else 0


def _rows_alike(rows: _Rows, width: int) -> int:
    return sum(len(row) == width for row, _ in rows) if width > 1 else 0


def _decimal_mark(numbers: "pd.Series[str]") -> str | None:
    """Return the mark under which more of these are numbers. 1,234 alone does not tell."""
    points, commas = (int(numbers.str.fullmatch(_WRITTEN[mark]).sum()) for mark in ".,")
    return None if points == commas else "." if points > commas else ","


def _parse(content: bytes, where: str, named: Sequence[str]) -> pd.DataFrame:
    content = _times_in_a_column(_as_utf8(content, where))
    dialect = _dialect(content[:_HEAD_BYTES], where)
    content = _close_quotes(content, dialect.delimiter, len(dialect.names), where)
    stream = io.BytesIO(content.rstrip(b"\x1a"))
    for _ in range(dialect.skip):
        stream.readline()
    keys = [column_key(name) for name in dialect.names]
    # NA may well be a condition.
    words = {*SUBJECT, *CONDITION, *map(column_key, named)}
    labels = [index for index, key in enumerate(keys) if key in words]
    spelt = {*words, *ITEM}
    # One column more than there are headings shows up rows that are too long.
    columns = range(len(keys) + 1)
    too_long = "has more cells than there are headings. Quote cells that hold the delimiter."
    try:
        table = pd.read_csv(
            stream,
            sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
            header=None,
            names=[str(index) for index in columns],
            decimal="," if dialect.decimal == "," and dialect.delimiter != "," else ".",
            dtype={str(index): "str" for index, key in enumerate(keys) if key in spelt},
            keep_default_na=False,
            na_values={str(index): [""] if index in labels else MISSING for index in columns},
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError(f"{where} does not fit") from None
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise InputError(f"{where}: line {int(found[1]) + dialect.skip} {too_long}") from None
        raise
    extra = table.pop(str(len(keys))).notna().to_numpy()
    if extra.any() or not isinstance(table.index, pd.RangeIndex):
        raise InputError(f"{where}: data row {extra.argmax() + 1} {too_long}")
    table = table.set_axis(dialect.names, axis=1)
    return tidy(table, where, dialect.decimal, named, parsed=True)


def _close_quotes(content: bytes, delimiter: str, n_cells: int, where: str) -> bytes:
    """Make a lone quotation mark plain text, where its line is a whole row as it stands.

    A word of a sentence may well begin with one. A cell that truly spans lines is left alone.
    """
    if b'"' not in content:
        return content
    codes = np.frombuffer(content, dtype=np.uint8)
    line_of = np.searchsorted(np.flatnonzero(codes == 10), np.flatnonzero(codes == 34))
    odd = np.flatnonzero(np.bincount(line_of) % 2).tolist()
    if not odd:
        return content
    lines, mark = content.split(b"\n"), delimiter.encode()

    def cells(index: int) -> list[bytes]:
        return lines[index].split(None if delimiter == " " else mark)

    while odd:
        start = odd.pop(0)
        opens = any(_opens(cell) for cell in cells(start))
        # A row may lack its last cell, where that is empty.
        least = n_cells - 1 if n_cells > 3 else n_cells
        whole = [len(cells(i)) >= least for i in range(start, (odd or [len(lines) - 1])[0] + 1)]
        if least <= len(cells(start)) <= n_cells and (any(whole[1:]) or not odd or not opens):
            lines[start] = mark.join(map(_quoted, cells(start)))
        elif opens and (any(whole[1:-1]) or not odd):
            raise InputError(
                f"{where}, line {start + 1}: a quotation mark opens a cell that runs on over the "
                "rows that follow. Close it, or write it twice inside a quoted cell."
            )
        elif opens:
            odd.pop(0)
    return b"\n".join(lines)


def _opens(cell: bytes) -> bool:
    return cell.lstrip().startswith(b'"') and cell.count(b'"') % 2 == 1


def _quoted(cell: bytes) -> bytes:
    return b'"%s"' % cell.strip().replace(b'"', b'""') if cell.count(b'"') % 2 else cell


def tidy(
    table: pd.DataFrame,
    where: str,
    decimal: str | None = None,
    labels: Sequence[str] = (),
    parsed: bool = False,
) -> pd.DataFrame:
    """Trim names and cells, drop what is empty or unnamed, and turn numbers as text to numbers.

    Conditions that are text stay text, unless the table was just ``parsed`` from a text file.
    """
    if table.index.names == [None] and _are_names(table.index.to_series()):
        table = table.rename_axis(ROW_NAMES)
    if any(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index()
    table = table.rename(columns=lambda name: str(name).strip().lstrip("\ufeff"))
    unnamed = len(table.columns) > 0 and table.columns[0] in ("", "Unnamed: 0")
    if unnamed and _are_names(table.iloc[:, 0]):
        table = table.set_axis([ROW_NAMES, *table.columns[1:]], axis=1)
    table = table.loc[:, [not re.fullmatch(r"|Unnamed: \d+", name) for name in table.columns]]
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{where} has two columns called {name!r}. Rename or remove one.")
    for name in table.columns:
        require_real(table[name], f"{where}, column {name!r},")
    texts = [name for name in table.columns if pd.api.types.is_string_dtype(table[name].dtype)]
    texts += [name for name in table.columns if isinstance(table[name].dtype, pd.CategoricalDtype)]
    for name in texts:
        table[name] = _trimmed(as_text(table[name]))
    # Files joined end to end repeat their headings.
    if len(texts) == len(table.columns) > 1:
        table = table[~(table == table.columns).all(axis=1)]
    table = table.dropna(how="all").reset_index(drop=True)
    for name in texts:
        key = column_key(name)
        if key in SUBJECT or (key in CONDITION and not parsed):
            continue
        is_label = key in (*CONDITION, *ITEM, *map(column_key, labels))
        if is_label and decimal != "," and table[name].str.contains(",").any():
            continue
        numbers = _numbers(table[name], decimal, where)
        if not (is_label and _loses_spelling(table[name], numbers)):
            table[name] = numbers
    # An empty row, or a spreadsheet, turns trial 12 into 12.0.
    for name in table.columns:
        column = table[name]
        if column_key(name) in (*TRIAL_NUMBER, *ITEM) and column.dtype.kind == "f":
            whole = ((column == column.round()) & (column.abs() < 2**53)).all()
            table[name] = column.astype("int64") if whole and not column.hasnans else column
    return table


def _are_names(column: "pd.Series[Any]") -> bool:
    """Tell row names that say something, such as channels, from those that count the rows."""
    cells = column.dropna().head(100)
    return len(cells) > 0 and all(
        isinstance(cell, str) and not re.fullmatch(r"(?i)(trial|epoch|row)?[-\s_\d.]*", cell)
        for cell in cells
    )


def _loses_spelling(text: "pd.Series[str]", numbers: "pd.Series[Any]") -> bool:
    if numbers.dtype.kind not in "iuf":
        return False
    spellings = text.dropna().unique()
    if len({re.sub(r"[.,]0*$", "", cell) for cell in spellings}) > numbers.nunique():
        return True
    return any(re.fullmatch(r"\d+[.,]\d*[1-9]0+|\d+[eE]\d+|\d{16,}", cell) for cell in spellings)


def _trimmed(column: "pd.Series[str]") -> "pd.Series[str]":
    """Also compose accents, which macOS stores as characters of their own."""
    column = column.str.strip()
    column = column.mask(column == "")
    plain = all(text.isascii() for text in column.dropna().unique())
    return column if plain else column.str.normalize("NFC")


def _numbers(column: "pd.Series[str]", decimal: str | None, where: str) -> "pd.Series":
    """Return a column as numbers if every cell is one, and otherwise as it is."""
    cells = column.mask(column.isin(MISSING)).str.replace("−", "-")
    cells = cells.str.replace("(\\d)[ \u00a0\u202f'\u2019](\\d{3})", r"\1\2", regex=True)
    present = cells.dropna()
    if not present.str.fullmatch(_NUMBER).all():
        return column
    fits = [mark for mark in ".," if present.str.fullmatch(_WRITTEN[mark]).all()]
    if not fits:
        return column
    mark = fits[0] if len(fits) == 1 else decimal
    if mark is None and (commas := present[present.str.contains(",")]).size:
        raise InputError(
            f"{where}: {commas.iloc[0]!r} in column {column.name!r} could have a decimal comma or "
            "a thousands separator. Save numbers with a decimal point and no separator."
        )
    grouping = "." if mark == "," else ","
    return pd.to_numeric(cells.str.replace(grouping, "").str.replace(",", "."))
