"""Quick-looks, plots and HTML pages."""
