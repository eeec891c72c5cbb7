"""Audio files and the short-time Fourier transform."""
