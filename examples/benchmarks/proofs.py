"""Rates from ``certify`` beside PEPit's worst case of one step, and the time of each proof."""

import runpy
from pathlib import Path

import numpy as np
from PEPit import PEP
from PEPit.functions import ConvexFunction, SmoothStronglyConvexFunction
from PEPit.primitive_steps import proximal_step
from timing import heading, parser, race, row

import opalg as oa

parser(__doc__).parse_args()
MU, L, STEP = 0.1, 1.0, 10**0.5


def descent(z, gradient, F, G):
    return z - 2 / (L + MU) * gradient(z)


def douglas_rachford(z, gradient, F, G):
    x = F(z)
    return z + G(2 * x - z) - x


def peaceman_rachford(z, gradient, F, G):
    reflected = 2 * F(z) - z
    return 2 * G(reflected) - reflected


def ours(method):
    def prox(x, step):  # only its class is used
        return x / (1 + step)

    smooth = oa.Prox(prox, STEP, strong=MU, lipschitz=L)
    parts = [oa.Gradient(np.positive, L, strong=MU), smooth, oa.Prox(prox, STEP)]
    return oa.certify(oa.Splitting(method, parts)).rate


def by_pepit(method):
    problem = PEP()
    f = problem.declare_function(SmoothStronglyConvexFunction, mu=MU, L=L)
    g = problem.declare_function(ConvexFunction)
    parts = f.gradient, *(lambda z, h=h: proximal_step(z, h, STEP)[0] for h in (f, g))
    one, other = problem.set_initial_point(), problem.set_initial_point()
    problem.set_initial_condition((one - other) ** 2 <= 1)
    problem.set_performance_metric((method(one, *parts) - method(other, *parts)) ** 2)
    return problem.solve(verbose=0, solver="CLARABEL") ** 0.5


heading("method", "PEPit's rate", "ours", "PEPit, ms", "ours, ms")
for method in (descent, douglas_rachford, peaceman_rachford):
    t = race({f: lambda f=f, method=method: f(method) for f in (by_pepit, ours)}, 5)
    rates = (f"{f(method):.4f}" for f in (by_pepit, ours))
    row(method.__name__.replace("_", "–"), *rates, 1e3 * t[by_pepit], 1e3 * t[ours])

sets, K = [oa.Ball([i, 0], 20) for i in range(10)], oa.Linear(np.eye(3, 2))
box, turn = oa.Box(0, 1), oa.Monotone(lambda x: x[::-1] * [1, -1], 1)
methods = {
    "`malitsky_tam`, ten sets": lambda: oa.malitsky_tam(sets),
    "`graph_douglas_rachford`, ten sets": lambda: oa.graph_douglas_rachford(sets),
    "`tseng`": lambda: oa.tseng(box, turn),
    "`chambolle_pock`, τσ‖K‖² = 1.3": lambda: oa.chambolle_pock(box, box, K, tau=1, sigma=1.3),
    "the same at 1.4, refuted": lambda: oa.chambolle_pock(box, box, K, tau=1, sigma=1.4),
}
heading("making and certifying", "ms")
t = race({name: lambda m=m: oa.certify(m()).counterexample for name, m in methods.items()}, 5)
for name in methods:
    row(name, 1e3 * t[name])


gallery = runpy.run_path(str(Path(__file__).parents[1] / "theorems.py"))["GALLERY"]
heading("theorem", "kind", "ms")
t = race({name: lambda e=entry: oa.theorem(*e[:2]) for name, entry in gallery.items()}, 3)
for name, (_, interval, *_) in gallery.items():
    row(f"`{name}`", "an interval" if interval else "closed form", 1e3 * t[name])
