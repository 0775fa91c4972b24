"""A wage regression with worker, firm and year effects, which are absorbed and never estimated."""

import argparse

import numpy as np

from opalg import Centred, nearest_point

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="20,000 rows, not a million")
rows = 20_000 if parser.parse_args().small else 1_000_000

# Simulated data: training adds 0.5 to the wage, and able workers at good firms get more of it.
rng = np.random.default_rng(0)
worker, year = np.divmod(np.arange(rows), 10)
firm = rng.integers(rows // 200, size=rows // 10)[worker]
firm = np.where(rng.random(rows) < 0.1, rng.integers(rows // 200, size=rows), firm)
effects = sum(rng.standard_normal(ids.max() + 1)[ids] for ids in (worker, firm, year))
training = 0.5 * effects + rng.standard_normal(rows)
wage = 0.5 * training + effects + rng.standard_normal(rows)

# By the Frisch–Waugh–Lovell theorem, regress what the effects leave of one on that of the other.
sets = [Centred(worker), Centred(firm), Centred(year)]
x, y = (nearest_point(sets, column) for column in (training, wage))

print("model          slope  (the truth is 0.5)")
print(f"pooled         {np.polyfit(training, wage, 1)[0]:.3f}")
print(
    f"fixed effects  {x.x @ y.x / (x.x @ x.x):.3f}  in {x.iterations} + {y.iterations} iterations"
)
