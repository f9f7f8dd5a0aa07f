"""Watches whether a track can be relied on, corrects what it can, and says what it cannot."""
