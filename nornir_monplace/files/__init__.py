"""Reading of input files, and writing of output files."""
