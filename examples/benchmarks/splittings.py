"""A step of a ``Splitting``, decrease and checks included, beside the same step in plain NumPy."""

import numpy as np
from timing import differences, divergence, heading, parser, peak_bytes, race, row

import opalg as oa

small = parser(__doc__).parse_args().small
rng = np.random.default_rng(0)


def ryu(z, A, B, C):
    a = A(z[0])
    b = B(a + z[1])
    c = C(a - z[0] + b - z[1])
    return z[0] + 0.5 * (c - a), z[1] + 0.5 * (c - b)


def chain(z, A, B, C):
    return z + 0.9 * (C(B(A(z))) - z)


def on_sets(function, copies, n):
    a, centre = rng.standard_normal((2, n))
    sets, square = [oa.Box(-1, 1), oa.HalfSpace(a, -n / 2), oa.Ball(centre, n**0.5 / 2)], a @ a
    by_hand = [
        lambda x: x.clip(-1, 1),
        lambda x: x - max(a @ x + n / 2, 0) / square * a,
        lambda x: centre + (offset := x - centre) * min(1, n**0.5 / 2 / np.linalg.norm(offset)),
    ]
    z = 3 * rng.standard_normal((copies, n)).squeeze()
    return oa.Splitting(function, sets, copies=copies), z, lambda: function(z, *by_hand)


def on_images(side, tau=0.3, sigma=0.4):
    """Denoising by total variation. Both sides get the dual prox by Moreau's identity."""
    noisy, x, *y = rng.standard_normal((4, side, side))
    y = np.array(y)

    def fit(x, step):
        return (x + step * noisy) / (1 + step)

    def shrink(y, step):
        return y - y.clip(-step, step)

    def plain():
        u = fit(x - tau * divergence(y), tau)
        v = y + sigma * differences(2 * u - x)
        return u, v - sigma * shrink(v / sigma, 1 / sigma)

    K = oa.Linear((differences, divergence), norm=8**0.5, shape=x.shape)
    T = oa.chambolle_pock(fit, shrink, K, tau=tau, sigma=sigma)
    return T, T.pack(x, y), plain


cases = {
    f"{function.__name__}, {n:,} unknowns": on_sets(function, copies, n)
    for n in ([10] if small else [10, 100, 10_000])
    for function, copies in [(ryu, 2), (chain, 1)]
}
cases |= {f"Chambolle–Pock, {n} × {n}": on_images(n) for n in ([4] if small else [4, 32, 100, 512])}
heading("step", "µs", "÷ plain NumPy", "peak memory ÷ the iterate")
for name, (T, z, plain) in cases.items():
    np.testing.assert_allclose(T(z).ravel(), np.concatenate(plain(), axis=None), atol=1e-12)
    t = race({"ours": lambda T=T, z=z: T.apply(z), "plain": plain}, 200 if z.size > 1e5 else 3000)
    peak = peak_bytes(lambda T=T, z=z: T.solve(z, rtol=0, max_iter=20)) / z.nbytes
    row(name, 1e6 * t["ours"], t["ours"] / t["plain"], peak if z.size > 1000 else "")
