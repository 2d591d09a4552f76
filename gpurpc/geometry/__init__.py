"""Lines and points as arrays, in a plane or on the earth. It knows nothing of graphs or files."""
