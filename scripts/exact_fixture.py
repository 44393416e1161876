"""Solve seeded random linear-Gaussian jobs with cvxpy, as a reference for the `exact` solver's tests.

    pip install cvxpy
    python scripts/exact_fixture.py > tests/fixtures/exact.jsonl

It poses the textbook program, means included and with no scaling, and solves it with SCS,
so it shares neither a formulation nor a solver with Drover. Jobs that SCS cannot solve are left out.
"""

import json
from typing import Any

import cvxpy as cp
import numpy as np

JOBS = 24


def random_job(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 5))
    m, horizon = int(rng.integers(1, n + 1)), int(rng.integers(2 * n, 12))

    def normal(*shape: int, scale: float = 1.0) -> Any:
        return np.round(scale * rng.standard_normal(shape), 2)

    def covariance(size: int, rank: int, ridge: float) -> Any:
        root = normal(size, rank, scale=0.6)
        return np.round(root @ root.T + ridge * np.eye(size), 4).tolist()

    steps = (horizon,) if seed % 4 == 1 else ()
    dynamics = {
        "type": "linear",
        "A": np.round(np.eye(n) + normal(*steps, n, n, scale=0.25), 2).tolist(),
        "B": normal(*steps, n, m).tolist(),
        "c": normal(*steps, n, scale=0.1).tolist(),
    }
    if seed % 2 == 0:
        dynamics["noise"] = normal(n, n, scale=0.06).tolist()
    dims = rng.permutation(n)[: n - 1 if seed % 5 == 0 else n].tolist()
    singular = seed % 6 == 2
    job: dict[str, Any] = {
        "horizon": horizon,
        "dynamics": dynamics,
        "initial": {
            "type": "gaussian",
            "mean": normal(n).tolist(),
            "covariance": covariance(n, 1, 0) if singular else covariance(n, n, 0.2),
        },
        "target": {
            "type": "gaussian",
            "dims": dims,
            "mean": normal(len(dims)).tolist(),
            "covariance": covariance(len(dims), n, 0.3),
        },
        "cost": {"control": covariance(m, m, 0.5), "state": covariance(n, seed // 3 % 2, 0)},
        "solver": {"type": "exact"},
    }
    if seed % 3 == 0:
        job["cost"]["kl_weight"] = [0.5, 5, 60, 300][seed // 3 % 4]
    elif seed % 3 == 2:
        job["solver"]["terminal_covariance"] = "upper_bound"
    return job


def optimum(job: dict[str, Any]) -> float | None:
    dynamics, target, cost = job["dynamics"], job["target"], job["cost"]
    control_cost, state_cost = np.array(cost["control"]), np.array(cost["state"])
    n, m = len(state_cost), len(control_cost)
    noise = np.array(dynamics.get("noise", np.zeros((n, 1))))
    mean, covariance = np.array(job["initial"]["mean"]), np.array(job["initial"]["covariance"])
    total: Any = 0
    constraints = []
    for step in range(job["horizon"]):
        varies = np.ndim(dynamics["A"]) == 3
        a, b, c = (np.array(dynamics[key][step] if varies else dynamics[key]) for key in "ABc")
        joint, state, control = cp.Variable((n + m, n + m), PSD=True), cp.Variable(n), cp.Variable(m)
        constraints += [joint[:n, :n] == covariance, state == mean]
        total += cp.trace(state_cost @ joint[:n, :n]) + cp.quad_form(state, cp.psd_wrap(state_cost))
        total += cp.trace(control_cost @ joint[n:, n:]) + cp.quad_form(control, control_cost)
        both = np.hstack([a, b])
        mean, covariance = a @ state + b @ control + c, both @ joint @ both.T + noise @ noise.T

    pick, wanted = np.eye(n)[target["dims"]], np.array(target["covariance"])
    miss, end = pick @ mean - np.array(target["mean"]), cp.Variable(wanted.shape, symmetric=True)
    constraints.append(end == pick @ covariance @ pick.T)
    if "kl_weight" in cost:
        inverse = np.linalg.inv(wanted)
        spread = cp.trace(inverse @ end) - len(wanted) + np.linalg.slogdet(wanted)[1] - cp.log_det(end)
        total += cost["kl_weight"] / 2 * (spread + cp.quad_form(miss, cp.psd_wrap(inverse)))
    else:
        constraints += [miss == 0, end << wanted if "terminal_covariance" in job["solver"] else end == wanted]
    problem = cp.Problem(cp.Minimize(total), constraints)
    problem.solve(solver=cp.SCS, eps_abs=1e-9, eps_rel=1e-9, max_iters=15_000)
    return float(problem.value) if problem.status == cp.OPTIMAL else None


if __name__ == "__main__":
    for job in map(random_job, range(JOBS)):
        if (value := optimum(job)) is not None:
            print(json.dumps({"optimum": value, "job": job}, separators=(",", ":")))
