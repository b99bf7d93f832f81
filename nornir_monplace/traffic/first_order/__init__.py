"""The guarantee's LP by column generation and a first-order method, for large networks."""
