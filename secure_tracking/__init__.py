"""Tracks moving targets from encrypted, quantized and censored ranges."""
