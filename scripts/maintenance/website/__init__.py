"""The Sphinx extensions that build the site from the same Markdown pages that GitHub shows."""
