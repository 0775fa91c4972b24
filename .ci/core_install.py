"""Run against an installed opalg that has no extras."""

from importlib import metadata, resources

import numpy as np

import opalg

names = {d.name.lower().replace("_", "-") for d in metadata.distributions()} - {"pip", "setuptools"}
assert names == {"opalg", "numpy", "attrs", "typing-extensions"}, names
assert "site-packages" in opalg.__file__
assert resources.files("opalg").joinpath("py.typed").is_file()

rng = np.random.default_rng(0)
A, b = rng.standard_normal((300, 100)), rng.standard_normal(300)
assert np.allclose(opalg.least_squares(A, b).x, np.linalg.lstsq(A, b, rcond=None)[0])
assert np.allclose(opalg.nearest_point([opalg.Box(0, 1), opalg.Simplex()], [3, 1]).x, [1, 0])
print("The core install works.")
