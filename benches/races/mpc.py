"""Nonlinear MPC for any_goal: multiple shooting in CasADi, solved by IPOPT over a shrinking horizon."""

from typing import Any

import casadi
import numpy as np
from library.model import runge_kutta

from . import Array, read_job

JOB = read_job("any_goal")
STEPS, DT = JOB["horizon"], JOB["dynamics"]["dt"]
LOW, HIGH = (JOB["constraints"]["controls"][side] for side in ("low", "high"))
(ARRIVAL,) = JOB["constraints"]["require"]
TOLERANCE = float(ARRIVAL["that"].removeprefix("norm(x - goal_x, y - goal_y) <="))
AIM = 0.99 * TOLERANCE
"""A little inside, so that the solver's own tolerance is not counted as a miss."""

QUIET = {"print_time": False, "record_time": True, "ipopt.print_level": 0, "ipopt.sb": "yes"}
# A controller needs no more digits than these, and each further one costs IPOPT time.
COLD = QUIET | {"ipopt.tol": 1e-4, "ipopt.max_iter": 200, "calc_lam_p": False}
WARM = COLD | {
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-5,
    "ipopt.warm_start_bound_push": 1e-9,
    "ipopt.warm_start_slack_bound_push": 1e-9,
    "ipopt.warm_start_mult_bound_push": 1e-9,
}


def solver(steps: int) -> Any:
    """Its unknowns are each step's control and next state, and its parameters the state and the goal."""
    stages, known = casadi.SX.sym("stages", 5, steps), casadi.SX.sym("known", 5)

    def advance(state: Any, u: Any) -> Any:
        def rate(x: Any, _time: float) -> Any:
            return casadi.vertcat(u[0] * casadi.cos(x[2]), u[0] * casadi.sin(x[2]), u[1])

        return runge_kutta(rate, state, 0.0, DT, 1)

    states = casadi.horzcat(known[:3], stages[2:, :])
    gaps = [states[:, k + 1] - advance(states[:, k], stages[:2, k]) for k in range(steps)]
    miss = casadi.sumsqr(states[:2, -1] - known[3:])
    problem = {"x": casadi.vec(stages), "p": known, "f": casadi.sumsqr(stages[:2, :])}
    options = COLD if steps == STEPS else WARM
    return casadi.nlpsol("mpc", "ipopt", problem | {"g": casadi.vertcat(*gaps, miss)}, options)


def first_guess(state: Array, goal: Array) -> Array:
    """Straight to the goal, forwards or in reverse, whichever needs less turning."""
    way = goal - state[:2]
    off = np.arctan2(way[1], way[0]) - state[2]
    turn = (off + np.pi / 2) % np.pi - np.pi / 2
    controls = np.array([np.copysign(np.linalg.norm(way), np.cos(off)), turn]) / (STEPS * DT)
    path = np.linspace(state, [*goal, state[2] + turn], STEPS + 1)[1:]
    return np.hstack([np.tile(controls, (STEPS, 1)), path]).ravel()


class Controller:
    """Each solve starts from the tail of the last one's solution and multipliers."""

    def __init__(self) -> None:
        self.solvers = [solver(STEPS - step) for step in range(STEPS)]
        self.warm: dict[str, Array] = {}
        self.seconds: list[float] = []
        """CasADi's own clock for each solve, which leaves out Python."""
        self.failures = 0

    def __call__(self, step: int, state: Array, goal: Array) -> Array:
        left, solve = STEPS - step, self.solvers[step]
        answer = solve(
            **(self.warm if step else {"x0": first_guess(state, goal)}),
            p=np.concatenate([state, goal]),
            lbx=np.tile([LOW, LOW, -np.inf, -np.inf, -np.inf], left),
            ubx=np.tile([HIGH, HIGH, np.inf, np.inf, np.inf], left),
            lbg=np.append(np.zeros(3 * left), -np.inf),
            ubg=np.append(np.zeros(3 * left), AIM**2),
        )
        statistics = solve.stats()
        self.seconds.append(statistics["t_wall_total"])
        self.failures += not statistics["success"]
        plan, on_bounds, on_gaps = (np.ravel(answer[part].full()) for part in ("x", "lam_x", "lam_g"))
        self.warm = {"x0": plan[5:], "lam_x0": on_bounds[5:], "lam_g0": on_gaps[3:]}
        return np.asarray(plan[:2])
