"""Step each job's formulas and its simulator from random states, and print the largest differences.

The formulas are read by the library's judge, so benches/ must be on PYTHONPATH: see `make fly-mismatch`.
"""

import json
from collections.abc import Callable

import crazyflie
import gymnasium
import numpy as np
import reacher
from flying import Array, read_job
from library.model import Model
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

TRIALS = 500
random = np.random.default_rng(0)


def predict(name: str, state: Array, control: Array, **known: float) -> Array:
    """The job's next state and then its running cost, with its inputs and ranges set to `known`."""
    job = read_job(name)
    job["dynamics"]["parameters"] = job["dynamics"].get("parameters", {}) | known
    model = Model({field: job[field] for field in ("horizon", "define", "dynamics", "cost")})
    x, u = state[:, None], control[:, None]
    return np.append(model.advance(0, x, u, substeps=1), model.running.rows(model.inputs(0, x, u), 1))


def classic(name: str, simulator: str, has_the_reward: bool) -> Callable[[], Array]:
    env = gymnasium.make(simulator).unwrapped
    low, high = ([-np.pi, -8], [np.pi, 8]) if name == "pendulum" else (env.low_state, env.high_state)

    def trial() -> Array:
        state, control = (
            random.uniform(low, high),
            random.uniform(env.action_space.low, env.action_space.high),
        )
        env.state = state.copy()
        reward = env.step(control)[1]
        errors: Array = predict(name, state, control) - [*env.state, -reward]
        return errors if has_the_reward else errors[:-1]

    return trial


def arm(elbow: tuple[float, float]) -> Callable[[], Array]:
    env = reacher.make()
    body = env.unwrapped

    def trial() -> Array:
        env.reset(seed=int(random.integers(2**31)))
        angles = [random.uniform(-np.pi, np.pi), random.uniform(*elbow)]
        body.set_state(np.array([*angles, *body.goal]), np.array([*random.uniform(-10, 10, 2), 0, 0]))
        (side,), (state,), inputs = reacher.mirrored(env.observation(None)[None])
        control = random.uniform(-0.5, 0.5, 2)
        seen, reward, *_ = env.step(side * control)
        predicted = predict("reacher", state, control, **{name: each[0] for name, each in inputs.items()})
        return np.asarray(predicted - np.append(side * seen[:4], -reward))

    return trial


def quadrotor() -> Array:
    spread = np.repeat([1, 2, 0.6, 3, 200], [3, 3, 3, 3, 4])
    state = random.uniform(-spread, spread) + np.repeat([0, 1790], [12, 4])
    control, wind = random.uniform(1200, 2400, 4), random.uniform(-2, 2, 3)
    craft = Multirotor(quad_params).step(
        crazyflie.to_rotorpy(state, wind), {"cmd_motor_speeds": control}, crazyflie.DT
    )
    known = dict.fromkeys(crazyflie.JOB["inputs"], 0.0)
    known |= {f"wind_{axis}": speed for axis, speed in zip("xyz", wind, strict=True)}
    return predict("crazyflie", state, control, **known)[:-1] - crazyflie.from_rotorpy(craft)


if __name__ == "__main__":
    cases = [
        ("pendulum", "pendulum", classic("pendulum", "Pendulum-v1", has_the_reward=True)),
        ("mountain_car", "mountain_car", classic("mountain_car", "MountainCarContinuous-v0", False)),
        ("reacher", "reacher", arm(elbow=(-2.5, 2.5))),
        ("reacher near the elbow's stop", "reacher", arm(elbow=(2.5, 3))),
        ("crazyflie", "crazyflie", quadrotor),
    ]
    for case, name, trial in cases:
        largest = np.abs([trial() for _ in range(TRIALS)]).max(axis=0)
        names = [*read_job(name)["dynamics"]["states"], "cost"]
        errors = {name: float(f"{error:.2g}") for name, error in zip(names, largest, strict=False)}
        print(json.dumps({case: errors}))
