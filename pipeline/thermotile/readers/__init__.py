"""Product formats, read into lazy scenes."""
