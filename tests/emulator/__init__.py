"""Runs the real CUDA backend and the unmodified kernels on the CPU. It is not a GPU.

It shows wrong logic, wrong arguments, writes out of bounds and missing barriers. It cannot show a
missing atomic, a fault of the driver or of CuPy, or anything about speed.
"""
