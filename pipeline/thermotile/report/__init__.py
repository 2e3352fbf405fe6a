"""HTML pages, and the colours and wording that they share with printed maps and the viewer."""
