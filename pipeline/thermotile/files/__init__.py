"""Archives, text and tables, whatever they hold."""
