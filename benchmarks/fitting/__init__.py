"""The benchmark of least-squares fits. Run it with `python -m benchmarks.fitting`."""
