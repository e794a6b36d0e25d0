"""Argument parsing and printing. Whatever a command does is also one call from Python."""
