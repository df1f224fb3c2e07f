"""The engine made of DataFrame operations alone. It defines what the kernel must give."""
