"""The patch denoiser and its wrappers. They know arrays only, and nothing of files."""
