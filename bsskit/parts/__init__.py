"""The built-in parts, one a file. They use only what a plugin can, and private kernels."""
