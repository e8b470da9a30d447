"""Users' files, turned into checked objects."""
