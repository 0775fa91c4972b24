"""Reading the files that the examples are given."""

import bz2
import csv
import gzip
import io
import re
import zlib
from pathlib import Path

import numpy as np

MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "."}
INTEGER, REAL = r"-?[0-9]+", r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# The numbers in an entry of a Matrix Market file, after its indices.
VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}


def read_text(path, raw=None):
    """UTF-8, unless the file is marked otherwise. Bytes of other codes can only be in labels."""
    raw = Path(path).read_bytes() if raw is None else raw
    encoding = next((name for mark, name in MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    text = raw.decode(encoding, errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise ValueError("it is not text, or is UTF-16 without a byte-order mark: save it as UTF-8")
    return text


def read_square_matrix(path):
    """A symmetric matrix, or one triangle of it, as a spreadsheet, NumPy or pandas saves it."""
    numbered = enumerate(read_text(path).splitlines(), 1)
    lines = {k: line for k, line in numbered if line.strip(',;|\t "') and not COMMENT.match(line)}
    table = {k: split(line) for k, line in lines.items()}
    while table and not any(map(is_number, table[first := min(table)][1:] or table[first])):
        del table[first]  # a title, or the names of the columns
    rows = list(table.items())
    while len(rows) > max([len(cells) for _, cells in rows[1:]], default=1) and not is_number(
        rows[0][1][0]
    ):
        del rows[0]  # a title with a number in it
    across, down = rows[0][1][1:] if rows else [], [cells[0] for _, cells in rows[1:]]
    if down and not is_number(rows[0][1][0]) and are_labels(across, down):
        rows = [(k, cells[1:]) for k, cells in rows[1:]]  # numbered rows and columns
    elif len(rows) > 1 and rows[0][1] == [str(j) for j in range(len(rows) - 1)]:
        rows = [(k, cells[-(len(rows) - 1) :]) for k, cells in rows[1:]]
    elif rows and not any(is_number(cells[0]) for _, cells in rows):
        rows = [(k, cells[1:]) for k, cells in rows]  # named rows
    if not rows or max(len(cells) for _, cells in rows) != len(rows):
        widest = max((len(cells) for _, cells in rows), default=0)
        raise ValueError(
            f"its {len(rows)} rows of up to {widest} numbers do not form a square matrix"
        )
    A = np.full((len(rows), len(rows)), np.nan)
    for i, (k, cells) in enumerate(rows):
        for j, cell in enumerate(cells):
            if cell.lower() not in MISSING and not is_number(cell):
                raise ValueError(f"line {k}: {cell!r} is not a finite number")
            A[i, j] = np.nan if cell.lower() in MISSING else number(cell)
    return symmetric(A, [k for k, _ in rows])


def are_labels(across, down):
    """Whether a first row and column hold labels, and not the entries beside a bad corner."""
    if not all(map(is_number, across + down)):
        return across == down
    distinct = len(set(across)) == len(across) == len(set(down)) == len(down)
    return distinct and all(re.fullmatch(r"\d+", cell) for cell in across + down)


def split(line):
    """The cells of a line. Beside semicolons, tabs or spaces, a comma is a decimal comma."""
    separator = next((s for s in ";\t|" if s in line.strip()), ",")
    words = line.split()
    spaced = len(words) > 1 and all(re.fullmatch(r"[^,]+(,\d[^,]*)?", word) for word in words)
    if separator == "," and spaced and line.strip()[0] != '"':
        cells = line.split()
    else:
        cells = [
            c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    while not cells[-1]:
        cells.pop()
    return cells


def number(cell):
    text = cell.strip('"').replace("−", "-").replace(",", ".")
    text = re.sub(r"^\(([\d.]+%?)\)$|^([\d.]+%?)-$", r"-\1\2", text)  # accountants' negatives
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def is_number(cell):
    try:
        return "_" not in cell and bool(np.isfinite(number(cell)))
    except ValueError:
        return False


def symmetric(A, lines):
    """The matrix, with a triangle that is blank or all zeros filled in from the other."""
    for half in (A, A.T):
        above = np.triu_indices(len(A), 1)
        if not np.nan_to_num(half[above]).any() and not np.isnan(half.T[above]).any():
            half[above] = half.T[above]
    for i, j in np.argwhere(np.isnan(A))[:1]:
        raise ValueError(f"line {lines[i]}: entry {j + 1} is missing")
    for i, j in np.argwhere(abs(A - A.T) > 1e-6 * abs(A).max())[:1]:
        raise ValueError(
            f"it is not symmetric: entry {j + 1} of line {lines[i]} is {A[i, j]:g}, "
            f"but entry {i + 1} of line {lines[j]} is {A[j, i]:g}"
        )
    return A


def read_matrix_market(path):
    """A CSR array. The file may be compressed, begin with a byte-order mark, or end lines in CR."""
    import scipy.io
    import scipy.sparse

    opener = {".gz": gzip.open, ".bz2": bz2.open}.get(Path(path).suffix.lower(), open)
    try:
        with opener(path, "rb") as file:
            text = read_text(path, file.read())
    except (EOFError, zlib.error) as error:
        raise ValueError(f"the compressed file is cut short or damaged: {error}") from None
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    source = io.BytesIO("\n".join([*plain_lines(lines), ""]).encode())
    return scipy.sparse.csr_array(scipy.io.mmread(source, spmatrix=False))


def plain_lines(lines):
    """With only such numbers as SciPy reads whole. It drops what follows one, in silence."""
    words = lines[0].lower().split()
    if len(words) < 5 or words[0] != "%%matrixmarket" or words[3] not in VALUES:
        yield from lines  # SciPy says what is wrong with the banner
        return
    indices = 2 * (words[2] == "coordinate")
    count, whole = indices + VALUES[words[3]], indices + ("integer" in words[3])
    entry = [INTEGER] * whole + [REAL] * (count - whole)
    kinds, is_plain = [INTEGER] * (2 + bool(indices)), None  # first comes the line of sizes
    for k, line in enumerate(lines, 1):
        if (is_plain and is_plain(line)) or not line.strip() or line.lstrip().startswith("%"):
            yield line
            continue
        cells = line.partition("%")[0].split()
        if len(cells) != len(kinds):
            raise ValueError(f"line {k} must have {len(kinds)} numbers, but reads {line.strip()!r}")
        yield " ".join(plain_number(cell, kind, k) for cell, kind in zip(cells, kinds, strict=True))
        if is_plain is None:
            kinds, is_plain = entry, re.compile(r"\s*" + r"\s+".join(entry) + r"\s*").fullmatch


def plain_number(cell, kind, line):
    """From a decimal comma, a typographic minus, or Fortran's 1.5D+02 and 1.5+102."""
    if re.fullmatch(r"[-+−]?[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(
            f"line {line}: {cell!r} may have thousands or decimals: drop the comma or use a point"
        )
    text = cell.replace("−", "-").replace(",", ".").removeprefix("+")
    text = re.sub(r"(?<=[\d.])[dDqQ]|(?<=\d)(?=[-+]\d{3}$)", "e", text)
    if kind is INTEGER and re.fullmatch(r"-?\d+\.0{0,2}", text):
        text = text.partition(".")[0]
    if not re.fullmatch(kind, text):
        raise ValueError(
            f"line {line}: {cell!r} is not {'an integer' if kind is INTEGER else 'a finite number'}"
        )
    return text
