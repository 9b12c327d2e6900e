"""Vector instructions for kernels: values that hold many cells at once."""
