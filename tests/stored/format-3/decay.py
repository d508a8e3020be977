import numpy as np


def simulate(height, rate):
    level = height * np.exp(-rate * np.arange(4))
    return {"level": level, "left": level[-1], "cost": height + 1 / rate}
