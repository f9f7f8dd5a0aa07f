"""The ROS 2 nodes, and the only code that imports rclpy."""

import os

# The matrices are tiny, so further BLAS threads only spin. NumPy reads these once, when it is imported.
for _variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
