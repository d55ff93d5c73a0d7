"""The measurements behind the docs. Run them from the checkout, through make."""

import os

# Every side of every ratio gets one thread. This must happen before NumPy is imported.
os.environ.update(
    dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
)
