"""Keys, ciphers, the frame format and the replay window."""
