"""Learn which way compositions move."""
