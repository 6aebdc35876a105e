"""The paper's library. It imports nothing else of slimlab.

================= ============================================= ===========
File              What it holds                                 Paper
================= ============================================= ===========
trains/           Tensors and operators in the TT format        Section 2.1
slim.py           The SLIM cores                                Section 3.1
compression.py    The compression of a bond                     Algorithm 1
generator.py      The SLIM form of a master equation            Algorithm 2
als.py            ALS, which ends in `solve`                    Section 4.1
implicit_euler.py The time steps of the toll station            Section 4.3
================= ============================================= ===========

`environments.py`, `local_solvers.py` and `residual.py` serve ALS.
"""
