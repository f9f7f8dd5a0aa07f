"""Lets the node that plays a log, a simulation or a bag wait for the others, before its first message and after."""
