"""The stages that `pipeline.py` strings together: a module each, or a folder with its helpers.

    read        an array or files        → a Recording for each, which streams
    join        parts of a take          → one Recording for each recorder
    sync        those                    → one Recording, on one clock
    echo        a Recording              → one whose channels do not echo each other
    inspect     a Recording              → an Inspection: which channels are of use
    mend        a Recording              → one whose microphones neither fail nor change
    transform   a Recording              → Spectra, and an Excerpt of them to learn from
    diarize     Spectra of short frames  → a Survey: how many sources, and when each sounds
    reduce      an Excerpt               → the Reduced problem: level, sounding and square
    dereverb    Spectra of short frames  → Taps, and the Spectra less what those predict
    learn       a Reduced problem        → a Fit: demixing filters or covariances, by the loop
    render      that, and the Spectra    → the sources, a few frames at a time
    follow      the last two in blocks   → the sources, where they do not stay in place
    write       the sources              → an array, or files

Each takes what an earlier one gave, and only the settings that it needs.
"""
