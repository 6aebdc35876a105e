import os

# Under nbval a panel finishes before its cell does, and raises what its computation raised.
os.environ["SLIMLAB_WAIT"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
