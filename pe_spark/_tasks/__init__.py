"""Runs steps in tasks, on values that stay where the tasks are, in bounded memory."""
