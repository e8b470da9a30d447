"""The HDF5 trace format: its layout, writing and reading."""
