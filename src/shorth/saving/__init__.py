"""A model in a file that every later version opens. book/model-files.md gives the format."""
