"""Reading the files that the examples are given."""

import io
from pathlib import Path

import numpy as np


def read_text(path):
    """UTF-8, or UTF-16 if the file is marked so."""
    raw = Path(path).read_bytes()
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def read_square_matrix(path):
    """Rows of numbers with spaces, commas or semicolons between them. A # line is a comment."""
    rows = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if (line := line.rstrip(",; \t").strip()) and not line.startswith("#"):
            cells = line.split(";" if ";" in line else "," if "," in line else None)
            try:
                rows.append([float(cell.strip().strip('"').replace("−", "-")) for cell in cells])
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            if not np.isfinite(rows[-1]).all():
                raise ValueError(f"line {number} holds NaN or infinity")
    if not rows or any(len(row) != len(rows) for row in rows):
        raise ValueError(f"its {len(rows)} rows of numbers do not form a square matrix")
    return np.array(rows)


def read_matrix_market(path):
    """A CSR array. The file may be compressed, or begin with a byte-order mark."""
    import scipy.io
    import scipy.sparse

    with open(path, "rb") as file:
        marked = file.read(1) in (b"\xef", b"\xfe", b"\xff")
    source = io.BytesIO(read_text(path).encode()) if marked else path
    return scipy.sparse.csr_array(scipy.io.mmread(source, spmatrix=False))
