"""The numba twins of the CUDA kernels, in files of the same stems."""
