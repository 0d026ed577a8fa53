"""The bounds of images, models and options. It imports nothing, so that --help is quick."""

MAX_AXES = 8
MAX_CHANNELS = 1024
# Each plane costs some time however small it is, so a limit on pixels does not bound them.
MAX_PLANES = 100_000
# The files in a zip or a folder, and the bytes that a zip or a gzipped file unpacks to.
MAX_MEMBERS = 200_000
MAX_UNPACKED_BYTES = 64 << 30
# All that an instrument's file holds beside its samples, which is kept in memory.
MAX_CARRIED_BYTES = 512 << 20
# The part of that which is parsed before a job is accepted, and the values in a Zarr's JSON.
MAX_HEADER_BYTES = 32 << 20
MAX_JSON_VALUES = 1_500_000
# The folders above a file in a zip or a folder.
MAX_DEPTH = 32

MAX_PASSES = 8
MAX_LAYERS = 16
MAX_PATCH_SIZE = 16
MAX_FILTER_SIZE = 7
MAX_FILTER_LENGTH = 1024
# 384 MiB of float32. Past it the patches to learn from are sampled, whatever was asked for.
MAX_SAMPLE_VALUES = 96 << 20
