"""How near a swarm's map is to the optimal one where that is known, and a job with eight far-apart modes.

The gradient of a convex function is the cheapest map from a law to its image (Brenier, 1991). Drover gets
20,000 images of a standard normal as its target. The figure is the mean square error of its map on fresh
starts, over the target's variance: the unexplained variance of Korotin and others' benchmark.
"""

import math
import sys
from collections.abc import Callable

import numpy as np
from harness import Json, Server, arguments, figure, hardware, print_table, progress, serve
from numpy.typing import NDArray

Points = NDArray[np.float64]
Map = Callable[[Points], Points]

GOALS = {2: 0.2, 8: 1.5, 16: 3.0}
"""The most unexplained variance, in per cent, for each dimension."""
SAMPLES, FLIGHTS = 20_000, 4000


def log_sum_exp(dimension: int, rng: np.random.Generator) -> Map:
    """The gradient of a quadratic plus a soft maximum of affine functions, which makes clusters."""
    slopes = rng.normal(size=(max(5, dimension), dimension)) * 2 / math.sqrt(dimension)
    levels = rng.normal(size=len(slopes)) / 2

    def gradient(points: Points) -> Points:
        odds = np.exp(1.5 * (points @ slopes.T + levels))
        images: Points = points / 2 + odds / odds.sum(1, keepdims=True) @ slopes * math.sqrt(dimension) / 2
        return images

    return gradient


def ridges(dimension: int, rng: np.random.Generator) -> Map:
    """The gradient of a quadratic plus a sum of softplus ridges, each of which opens a gap."""
    slopes = rng.normal(size=(dimension, dimension)) * 4 / math.sqrt(dimension)
    levels = rng.normal(size=dimension) * 2

    def gradient(points: Points) -> Points:
        images: Points = 0.3 * points + 1 / (1 + np.exp(-points @ slopes.T - levels)) @ slopes / 3
        return images

    return gradient


def unexplained(images: Points, wanted: Points) -> float:
    return float(100 * np.square(images - wanted).sum(1).mean() / wanted.var(0).sum())


def known_map(server: Server, family: Callable[..., Map], dimension: int, seed: int) -> tuple[Json, bool]:
    rng = np.random.default_rng([seed, dimension])
    optimal = family(dimension, rng)
    job = {
        "horizon": 10,
        "dynamics": {"type": "single_integrator", "dim": dimension, "dt": 0.1},
        "initial": {"type": "gaussian", "mean": [0] * dimension, "covariance": 1},
        "target": {
            "type": "samples",
            "points": optimal(rng.normal(size=(SAMPLES, dimension))).round(5).tolist(),
        },
    }
    run = server.train(job)
    starts = states = rng.normal(size=(FLIGHTS, dimension))
    for step in range(10):
        answer = server.call(
            f"/v1/policies/{run.policy_id}/control", {"step": step, "states": states.tolist()}
        )
        states = states + 0.1 * np.array(answer["controls"])
    wanted, affine = optimal(starts), np.c_[starts, np.ones(FLIGHTS)]
    error = unexplained(states, wanted)
    row = {
        "function": f"`{family.__name__}`",
        "dimension": str(dimension),
        "best affine map, %": figure(unexplained(affine @ np.linalg.lstsq(affine, wanted)[0], wanted), 1),
        "Drover, %": figure(error),
        "goal, %": str(GOALS[dimension]),
        "time, s": figure(run.wall_seconds, 1),
    }
    return row, error <= GOALS[dimension]


def eight_modes() -> Json:
    """On a ring, each eleven of its deviations from the next."""
    angles = [index * math.pi / 4 for index in range(8)]
    means = [[8 * math.cos(angle), 8 * math.sin(angle), 0, 0] for angle in angles]
    return {
        "horizon": 200,
        "dynamics": {"type": "double_integrator", "dim": 2, "dt": 0.05},
        "initial": {"type": "gaussian", "mean": [0] * 4, "covariance": [1, 1, 0.2, 0.2]},
        "target": {
            "type": "mixture",
            "components": [{"weight": 1, "mean": mean, "covariance": [0.3, 0.3, 0.2, 0.2]} for mean in means],
        },
    }


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--dimensions", nargs="*", type=int, choices=list(GOALS), default=list(GOALS))
    parser.add_argument("--seed", type=int, default=0, help="draws the convex functions")
    parser.add_argument("--no-modes", action="store_true", help="leave out the eight modes")
    options = parser.parse_args()
    results, is_met = [], True
    with serve(options.drover) as server:
        for family in (log_sum_exp, ridges):
            for dimension in options.dimensions:
                progress(f"{family.__name__} in {dimension} dimensions")
                results.append(known_map(server, family, dimension, options.seed))
        if results:
            print_table(f"Unexplained variance, on {hardware()}.", [row for row, _ in results])
        if not options.no_modes:
            progress("eight modes")
            run = server.train(eight_modes())
            is_met, shares = run.report["constraints_met"], run.report["mode_shares"]
            print(
                f"Eight modes: KL {run.report['kl']:.3f}, shares {min(shares):.3f} to {max(shares):.3f}",
                end="",
            )
            print(f", {run.report['iterations']} iterations in {run.wall_seconds:.0f} s.")
    sys.exit(0 if is_met and all(holds for _, holds in results) else "A goal is missed.")


if __name__ == "__main__":
    main()
