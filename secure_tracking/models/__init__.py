"""Motion, measurement and noise models."""
