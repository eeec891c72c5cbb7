"""Signal processing that several stages share: the STFT, taps, pitch, and spatial statistics."""
