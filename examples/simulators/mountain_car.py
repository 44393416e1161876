"""Drive gymnasium's MountainCarContinuous-v0 up to its flag.

The simulator pays only at the flag, and such a reward has no gradient. So the job's cost is the
energy that the car still lacks, in units where the valley is -1 and the hilltop 1, plus effort.
Its starts are wider than the simulator's, since a car that already swings shows which way to push.
"""

import gymnasium
from flying import finish_with_returns, prepare, returns

SIMULATOR = "MountainCarContinuous-v0"

if __name__ == "__main__":
    policy, episodes = prepare("mountain_car", __doc__, episodes=5000)
    totals = returns(lambda: gymnasium.make(SIMULATOR), episodes, policy)
    finish_with_returns(SIMULATOR, totals, goal=94)
