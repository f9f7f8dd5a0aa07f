"""The secure-tracking command, one file per subcommand."""
