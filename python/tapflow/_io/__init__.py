"""Readers and writers. Their public names are exported from `tapflow` itself."""
