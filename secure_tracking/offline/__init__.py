"""The whole pipeline in one process, and the results that it leaves."""
