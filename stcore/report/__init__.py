"""What a fit or a comparison leaves on disk, and its HTML page."""
