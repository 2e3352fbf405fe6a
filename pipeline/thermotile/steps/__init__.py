"""Lazy scene to lazy scene: kernels mapped over tiles, statistics reduced over them."""
