"""How much of the best front each optimizer finds. Run as `python -m benchmarks.fronts`."""
