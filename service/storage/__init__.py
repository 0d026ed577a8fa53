"""The database, the store of files, and what is kept in them."""
