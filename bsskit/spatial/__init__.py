"""Sources as full-rank spatial covariances, of which a few microphones can tell many apart."""
