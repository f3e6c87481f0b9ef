"""What an analysis is, what it is given, and the list of those that are installed."""
