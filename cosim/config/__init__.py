"""The schema of an experiment file. docs/experiments.md describes every key."""
