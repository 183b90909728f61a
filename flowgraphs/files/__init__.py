"""Reading and saving flowgraph files."""
