"""The settings of a site, each declared once."""
