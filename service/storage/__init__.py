"""The database, the file store, and the data kept in them."""
