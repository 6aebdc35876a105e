"""One entry function a problem. All but the splitting scheme run on the sweep in `sweep.py`."""
