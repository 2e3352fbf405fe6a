"""How an option is declared, and the forms in which values are typed. Quick to import."""
