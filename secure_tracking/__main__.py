"""`python -m secure_tracking` is the secure-tracking command."""

from secure_tracking.cli.main import main

main(prog_name="secure-tracking")
