import os

# Under nbval a panel finishes before its cell does, and raises what its computation raised.
os.environ["SLIMLAB_WAIT"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collectstart(collector):
    # A verdict's HTML holds rounding errors. Tables and feedback are compared as plain text.
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("text/html",)
