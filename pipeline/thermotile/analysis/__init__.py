"""Work on finished results: cubes, composites, tables and validation."""
