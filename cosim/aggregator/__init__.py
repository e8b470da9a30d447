"""One aggregator: its DERs and loads, its bids, its supply curve and its dispatch."""
