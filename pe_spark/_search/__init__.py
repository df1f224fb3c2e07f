"""Turns a request into a plan for the kernel, and splits that into tasks."""
