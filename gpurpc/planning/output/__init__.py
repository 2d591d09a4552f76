"""Writing an answer's rows: as an Arrow table, to a file, or to a terminal."""
