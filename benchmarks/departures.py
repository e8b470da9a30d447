"""Measures why ``gdac`` departs from the printed algorithm, with a plain NumPy version of equation (20).

Twelve agents with quadratic costs and limits of ±5 MW. Everything is in kW, as in the paper.
"""

import numpy as np

AGENTS, LIMIT_KW = 12, 5000.0
STEP, MU, MU_BOX, BETA, NU = 0.001, 1000, 1100, 400, 400
CURVATURE = np.linspace(2, 8, AGENTS) * 1e-6  # f″ in $/h per kW²


def ring_laplacian(chords=False):
    adjacency = np.roll(np.eye(AGENTS), 1, axis=1)
    if chords:
        adjacency[[0, 2, 4], [6, 8, 10]] = 1
    adjacency += adjacency.T
    return np.diag(adjacency.sum(axis=1)) - adjacency


def plain_gdac(laplacian, requests_kw, rounds, box_sign=1, two_sided=True, paper_start=False):
    """The agents' x after ``rounds`` Euler steps on each request in turn."""
    (x, z, v), informed, known_kw = np.zeros((3, AGENTS)), np.eye(AGENTS)[0], 0.0
    if paper_start:
        x, known_kw = informed * requests_kw[0], requests_kw[0]
    for request_kw in requests_kw:
        z, known_kw = z + informed * (request_kw - known_kw), request_kw
        for _ in range(rounds):
            gradient = CURVATURE * np.clip(x, -LIMIT_KW, LIMIT_KW) + box_sign * MU_BOX * np.sign(x) * (
                abs(x) > LIMIT_KW
            )
            dx = MU * (np.sign(z) if two_sided else z > 0) * (abs(z) > 1e-6) - gradient
            dz = -NU * z - BETA * laplacian @ z - v + NU * (request_kw * informed - x) - dx
            x, z, v = x + STEP * dx, z + STEP * dz, v + STEP * NU * BETA * laplacian @ z
    return x


def main():
    ring, chords = ring_laplacian(), ring_laplacian(chords=True)
    for sign in (-1, 1):
        x = plain_gdac(ring, [70_000], 20_000, box_sign=sign)
        print(f"box sign {sign:+}, 70 MW asked of 60 for 20 s: the largest x is {x.max() / 1e3:.1f} MW")
    for two_sided in (False, True):
        x = plain_gdac(ring, [30_000, 20_000], 10_000, two_sided=two_sided)
        print(f"two-sided {two_sided}, 30 MW and then 20 MW for 10 s each: total {x.sum() / 1e3:.1f} MW")
    with np.errstate(all="ignore"):
        x = plain_gdac(chords, [30_000], 10_000)
    print(f"unit weights, three chords: λ = {np.linalg.eigvalsh(chords).max():.2f}, total {x.sum() / 1e3:.1f} MW")
    best = 30_000 / CURVATURE / np.sum(1 / CURVATURE)
    for seconds in (10, 1000):
        x = plain_gdac(ring, [30_000], 1000 * seconds)
        print(
            f"30 MW from zero, after {seconds} s: cost {CURVATURE @ x**2 / (CURVATURE @ best**2) - 1:.1%} above optimal"
        )


if __name__ == "__main__":
    main()
