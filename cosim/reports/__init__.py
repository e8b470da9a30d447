"""What a trace says: summaries, figures and the page."""
