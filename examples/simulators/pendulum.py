"""Swing up gymnasium's Pendulum-v1. The job's plant and cost are the simulator's own."""

import gymnasium
import numpy as np
from flying import Array, Policy, finish_with_returns, prepare

SIMULATOR = "Pendulum-v1"


def fly(policy: Policy, episodes: int) -> Array:
    """The simulator's step is plain numpy, so one environment carries every episode, as a column."""
    env = gymnasium.make(SIMULATOR)
    pendulum = env.unwrapped
    observations, starts = [], []
    for seed in range(episodes):
        observations.append(env.reset(seed=seed)[0])
        starts.append(pendulum.state)
    seen, pendulum.state = np.transpose(observations), np.transpose(starts)

    totals = np.zeros(episodes)
    for step in range(env.spec.max_episode_steps):
        cosine, sine, spin = seen
        torques = policy(step, np.column_stack([np.arctan2(sine, cosine), spin]))
        seen, rewards, *_ = pendulum.step(torques.T)
        totals += rewards
    return totals


if __name__ == "__main__":
    finish_with_returns(SIMULATOR, fly(*prepare("pendulum", __doc__, episodes=5000)), goal=-145)
