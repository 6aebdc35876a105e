"""The paper's library: trains, the SLIM format, the alternating sweep, `solve` and `ground_state`.

It imports nothing else of slimlab. Read `trains/train.py`, `trains/slim_format.py`,
`sweep/loop.py`, `sweep/alternating.py` and `linear.py`, in that order.
"""
