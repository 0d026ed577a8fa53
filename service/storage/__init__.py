"""The data folder: its database, the files of jobs, and models."""
