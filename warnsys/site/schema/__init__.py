"""The tables of the site file, and every check of them that needs no other file."""
