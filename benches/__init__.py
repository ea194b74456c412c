"""Benchmarks. Run them from the top of the clone; docs/benchmarks.md has the commands."""
