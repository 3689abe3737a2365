"""The tutorial's stand-in for a solver: the temperature and the mass of a finned aluminium heat sink.

Usage: python3 heatsink.py DECK

It knows nothing of oemde. Like many real solvers, it exits with 0 even when it has not converged.
With LICENCE=none in its environment, it acts as if its licence server were down.
"""

import math
import os
import sys

POWER = 60.0  # W
AIR = 25.0  # degrees C
SIDE = 0.1  # of the square base, m
BASE = 0.003  # its thickness, m
CONDUCTIVITY = 200.0  # W/(m K)
DENSITY = 2700.0  # kg/m^3
NARROWEST_GAP = 0.003  # m


def solve(fins: int, thickness: float, height: float) -> None:
    gap = (SIDE - fins * thickness) / (fins - 1)
    print(f"mass = {1000 * DENSITY * SIDE * (SIDE * BASE + fins * thickness * height):.3f} g")
    print(f"iteration 1: temperature = {AIR:.3f} C")
    if gap < NARROWEST_GAP:
        print("*ERROR: the air flow between the fins did not converge")
        return
    transfer = 30 * math.tanh((gap / 0.005) ** 2)  # W/(m^2 K); a narrow gap chokes the flow
    decay = math.sqrt(2 * transfer / (CONDUCTIVITY * thickness))
    area = SIDE * (2 * fins * math.tanh(decay * height) / decay + gap * (fins - 1))
    print(f"iteration 2: temperature = {AIR + POWER / (transfer * area):.3f} C")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if os.environ.get("LICENCE") == "none":
        sys.exit("no licence is free")
    with open(sys.argv[1], encoding="utf-8") as file:
        deck = dict(line.split() for line in file if line.strip())
    solve(int(deck["FINS"]), float(deck["THICKNESS"]) / 1000, float(deck["HEIGHT"]) / 1000)
