"""Fly rotorpy's Crazyflie to a commanded point, on rotor speeds, in a wind that it is not told.

Each flight lasts twice as long as those of training. A law with no memory cannot integrate its
error, so a steady wind holds it a little off the point, and the job's requirement allows for that.
"""

from typing import Any

import numpy as np
from flying import Array, Policy, finish, prepare, read_job
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

JOB = read_job("crazyflie")
DT = JOB["dynamics"]["dt"]
STEPS = 2 * JOB["horizon"]
TOLERANCE = 0.15
SHARE = 0.95


def to_rotorpy(state: Array, wind: Array) -> dict[str, Any]:
    x, v, angles, w, rotor_speeds = np.split(state, [3, 6, 9, 12])
    q = Rotation.from_euler("xyz", angles).as_quat()
    return {"x": x, "v": v, "q": q, "w": w, "wind": wind, "rotor_speeds": rotor_speeds}


def from_rotorpy(craft: dict[str, Any]) -> Array:
    angles = Rotation.from_quat(craft["q"]).as_euler("xyz")
    return np.concatenate([craft["x"], craft["v"], angles, craft["w"], craft["rotor_speeds"]])


def final_distance(policy: Policy, seed: int) -> float:
    """The start, the goal and the wind are drawn from the job's ranges."""
    random = np.random.default_rng(seed)
    start = random.uniform(JOB["initial"]["low"], JOB["initial"]["high"])
    goal = {name: random.uniform(**span, size=1) for name, span in JOB["inputs"].items()}
    wind = np.array([random.uniform(**JOB["dynamics"]["parameters"][f"wind_{axis}"]) for axis in "xyz"])

    vehicle = Multirotor(quad_params, control_abstraction="cmd_motor_speeds")
    craft = to_rotorpy(start, wind)
    for step in range(STEPS):
        (speeds,) = policy(step, from_rotorpy(craft)[None], **goal)
        craft = vehicle.step(craft, {"cmd_motor_speeds": speeds}, DT)
    return float(np.linalg.norm(craft["x"] - np.concatenate([goal[f"goal_{axis}"] for axis in "xyz"])))


if __name__ == "__main__":
    policy, episodes = prepare("crazyflie", __doc__, episodes=100)
    distances = np.array([final_distance(policy, seed) for seed in range(episodes)])
    share = np.mean(distances <= TOLERANCE)
    finish(
        f"Crazyflie: mean distance {distances.mean():.3f} m after {STEPS * DT:g} s, at worst "
        f"{distances.max():.3f} m; {share:.1%} of {episodes:,} flights end within {TOLERANCE} m",
        f"{SHARE:.0%} or more",
        bool(share >= SHARE),
    )
