"""From files, tables and Python objects to checked rows of ids."""
