"""Kernels, and the low-rank basis that factors them."""
