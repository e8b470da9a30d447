"""Unbalanced feeders, built by the OpenDSS engine in a child process."""
