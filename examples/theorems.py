"""A gallery: published conditions for convergence, beside those derived from each method's code."""

from opalg import (
    Ball,
    Cocoercive,
    DouglasRachford,
    Gradient,
    GradientStep,
    Inertial,
    Linear,
    Map,
    Monotone,
    P,
    Prox,
    Relax,
    Resolvent,
    Splitting,
    chambolle_pock,
    forward_reflected_backward,
    malitsky_tam,
    ryu,
    theorem,
    tseng,
)

GALLERY = {}


def published(paper, condition, *, on=None, wider=None):
    """Enter a method with its paper's condition. Ours is in closed form, or ``on`` an interval."""

    def enter(make):
        GALLERY[make.__name__] = make, on, paper, condition, wider

    return enter


@published("Bauschke and Combettes (2017)", "lam < 1/alpha")
def krasnoselskii_mann(lam, alpha):
    return Relax(Map(averaged=alpha), lam)


@published("Eckstein and Bertsekas (1992)", "lam < 2")
def douglas_rachford(lam):
    return Relax(DouglasRachford(Resolvent(), Resolvent()), lam)


@published("Combettes and Wajs (2005)", "gamma < 2/L and lam <= 1", wider="lam may pass 1")
def forward_backward(gamma, lam, L):
    return Relax(Prox(step=gamma) @ GradientStep(lipschitz=L, step=gamma), lam)


@published(
    "Davis and Yin (2017)",
    "gamma < 2*beta and lam < 2 - gamma/(2*beta)",
    wider="gamma may near 4*beta, as Aragón-Artacho and Torregrosa-Belén (2022) showed",
)
def davis_yin(gamma, lam, beta):
    def step(z, A, B, C):
        x = B(z)
        return z + lam * (A(2 * x - z - gamma * C(x)) - x)

    return Splitting(step, [Resolvent(step=gamma), Resolvent(step=gamma), Cocoercive(beta=beta)])


@published("Ryu (2020)", "theta < 1")
def three_resolvents(theta):
    return ryu([Resolvent() for _ in range(3)], theta)


@published("Malitsky and Tam (2023)", "theta < 1")
def six_resolvents(theta):
    return malitsky_tam([Resolvent() for _ in range(6)], theta)


@published(
    "Fält and Giselsson (2017)",
    "a1 < 2, a2 < 2 and a < 1 + 1/(a1/(2 - a1) + a2/(2 - a2))",
    wider="a1 or a2 may pass 2, as Bartz, Dao and Phan (2022) showed",
)
def generalised_alternating_projections(a, a1, a2):
    A, B = Ball(0, 1), Ball(1, 1)  # a proof uses only that they are convex
    return Relax(Relax(P(B), a2) @ Relax(P(A), a1), a)


@published(
    "Aragón-Artacho, Malitsky, Tam and Torregrosa-Belén (2023)",
    "gamma < 2/L and lam < 1 - L*gamma/2",
)
def forward_backward_round_a_ring(gamma, lam, L):
    def step(z, A, B, C, F, G):
        a = A(z[0])
        b = B(z[1] + a - z[0] - gamma * F(a))
        c = C(a + b - z[1] - gamma * G(b))
        return z[0] + lam * (b - a), z[1] + lam * (c - b)

    parts = [Resolvent(step=gamma) for _ in "ABC"] + [Cocoercive(beta=1 / L) for _ in "FG"]
    return Splitting(step, parts, copies=2)


@published("Alvarez and Attouch (2001)", "alpha < 1/3", on=(0, 0.33))
def inertial_proximal_point(alpha):
    return Inertial(Resolvent(), alpha)


@published(
    "Ghadimi, Feyzmahdavian and Johansson (2015)",
    "gamma < 1",
    on=(0.01, 2.45),
    wider="the step may be over twice as long, as Upadhyaya et al. (2025) found numerically",
)
def heavy_ball(gamma):
    def step(z, f):
        x, before = z
        return x - gamma * f(x) + (x - before) / 2, x

    return Splitting(step, [Gradient(lipschitz=1)], copies=2)


@published("Tseng (2000)", "gamma < 1", on=(0.01, 0.98))
def forward_backward_forward(gamma):
    return tseng(Resolvent(), Monotone(lipschitz=1), step=gamma)


@published("Malitsky and Tam (2020)", "gamma < 1/2", on=(0.01, 0.49))
def reflected(gamma):
    return forward_reflected_backward(Resolvent(), Monotone(lipschitz=1), step=gamma)


@published(
    "Chambolle and Pock (2011)",
    "tau < 1",
    on=(0.01, 1.3),
    wider="tau may near 4/3, as Banert, Upadhyaya and Giselsson (2023) showed",
)
def primal_dual(tau):
    return chambolle_pock(Prox(), Prox(), Linear(norm=1), tau=tau, sigma=1)


if __name__ == "__main__":
    found = {}
    for name, (make, interval, paper, condition, wider) in GALLERY.items():
        found[name] = theorem(make, interval)
        print(f"{name}, by {paper}\n  theirs: {condition}\n  ours:   {found[name].conditions}")
        print(f"  Ours is wider: {wider}.\n" if wider else "")
