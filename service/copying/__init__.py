"""Copying an installation from SQLite to PostgreSQL, with its files."""
