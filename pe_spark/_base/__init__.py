"""What every room stands on: errors, files, options, and the compiler of loops."""
