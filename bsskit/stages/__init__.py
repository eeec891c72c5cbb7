"""The way from a recording to its sources, one file a stage.

    read        an array or files        → a Recording for each, which streams
    align       those                    → one Recording, on one clock
    inspect     a Recording              → an Inspection: which channels are of use
    transform   a Recording              → Spectra, and an Excerpt of them to learn from
    survey      Spectra of short frames  → how many sources there are, and when each sounds
    dereverb    Spectra of short frames  → Taps, and the Spectra less what those predict
    reduce      an Excerpt               → the Reduced problem: level, sounding and square
    learn       a Reduced problem        → a Run: the start, then the loop, which may have taps too
    restore     a Run                    → what was Learned, for every bin and microphone
    cluster     that, and the Survey     → covariances too, if the renderer needs them
    review      what was Learned         → warnings of what it gives reason to suspect
    render      Learned and the Spectra  → the sources, block by block
    follow      the same, piece by piece → the sources, if they move
    write       those blocks             → an array, or files

A spectrogram enters as Spectra, and saved filters as what was Learned. Each stage takes what an
earlier one gave and only the settings that it needs; `fit` strings them together.
"""
