"""Separate a meeting by a rough guide: one named track a talker, and the turns put right."""

import numpy as np

import bsskit

RATE, NAMES = 8000, ["ann", "bob", "cy"]
SPEAKERS = ["ann", "bob", "cy", "ann", "bob", "ann", "cy", "bob"]

# Three noises that come and go like speech, in turns that overlap, on four microphones.
turns = [(name, 1.5 * k, 1.5 * k + 1.8) for k, name in enumerate(SPEAKERS)]
rng, is_speaking = np.random.default_rng(0), np.zeros((3, 13 * RATE))
for name, start, end in turns:
    is_speaking[NAMES.index(name), round(start * RATE) : round(end * RATE)] = 1
syllables = np.repeat(rng.random((3, 130)) ** 3, RATE // 10, axis=1)
voices = is_speaking * syllables * rng.standard_normal(syllables.shape)
mixed = bsskit.mix(voices, RATE, "convolutive:rt60=0.1,n_channels=4", snr=30)

# A diarizer's work: the ends are ragged, and one of ann's turns has gone to cy.
guide = [(name, start + 0.1, end - 0.15) for name, start, end in turns]
guide[3] = ("cy", *guide[3][1:])

result = bsskit.separate(mixed.mixture, RATE, "speech", guide=guide)  # or guide="meeting.rttm"

for (guessed, _, _), (source, start, end) in zip(guide, result.turns or [], strict=True):
    name = result.names[source]
    print(f"{start:4.1f} to {end:4.1f} s: {name}" + f", not {guessed}" * (name != guessed))
for name, track, microphone in zip(result.names, result.sources, result.microphones, strict=True):
    truth = mixed.images[NAMES.index(name), microphone]
    print(f"{name}'s track: SNR {10 * np.log10(truth.var() / (track - truth).var()):.1f} dB")
