"""The site file, made into a ready site."""
