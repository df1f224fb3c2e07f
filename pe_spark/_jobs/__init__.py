"""The jobs behind the commands and the Python functions. Each works on either runner."""
