"""How aggregators share a request: graphs, links, and one module per method."""
