"""The jobs from which the nodes are put together."""
