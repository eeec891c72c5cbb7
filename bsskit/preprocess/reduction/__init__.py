"""Reducing a spectrogram to the channels, bins and frames that can be learned from."""
