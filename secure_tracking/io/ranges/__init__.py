"""Range logs of every supported format."""
