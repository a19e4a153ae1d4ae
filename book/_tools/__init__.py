"""What builds, checks and reruns the book. `python -m book._tools --help` lists the commands."""
