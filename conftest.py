"""Read before NumPy is imported. With a test process on each core, BLAS threads only collide."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
